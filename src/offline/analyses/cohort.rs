//! An analysis's inputs, sorted by participant. Sessions and recordings are opened only when their
//! turn comes.

use std::path::PathBuf;

use thetaloop_formats::Choice;
use thetaloop_signal::error::{Error, Result, first_few};
use thetaloop_stats::GroupNull;

use super::inputs::{Input, Inputs, stem};
use super::participant::Participant;
use super::results::Permutations;
use super::tables::{NamedColumns, Table, TableRow, unify_spelling};
use super::{CommonOptions, Results};
use crate::session::StoredSession;
use crate::terminal::ProgressBar;

/// How many means of one surrogate from each person a group's mean is compared with.
const GROUP_DRAWS: usize = 10_000;
const CLUSTER_PERMUTATIONS: usize = 1000;
/// How many files a note names.
const MAX_NAMED: usize = 3;
/// A participant with this many times fewer rows than another may be a slip of the keyboard.
const FEW_ROWS_RATIO: usize = 10;

/// Why a participant gave no result.
pub enum ParticipantError {
    /// The others go on without them, and a note gives this reason.
    TooLittleData(String),
    /// The whole analysis stops.
    Failed(Error),
}

impl From<Error> for ParticipantError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub type ParticipantResult<T = ()> = std::result::Result<T, ParticipantError>;

/// Where some of a participant's trials come from.
enum Source {
    Session(PathBuf),
    Recording {
        path: PathBuf,
        events: Vec<TableRow>,
    },
    Rows(Vec<TableRow>),
}

impl Source {
    fn rows(&self) -> &[TableRow] {
        match self {
            Self::Session(_) => &[],
            Self::Recording { events: rows, .. } | Self::Rows(rows) => rows,
        }
    }
}

/// A participant whose data are not loaded yet.
struct Member {
    subject: String,
    sources: Vec<Source>,
}

/// Everyone in an analysis's inputs.
pub struct Cohort<'a> {
    common: &'a CommonOptions,
    members: Vec<Member>,
    /// What was assumed in reading the tables.
    notes: Vec<String>,
}

impl<'a> Cohort<'a> {
    pub fn gather(common: &'a CommonOptions, named: &NamedColumns<'_>) -> Result<Self> {
        let mut notes = Vec::new();
        let Inputs {
            all: inputs,
            mut tables,
        } = Inputs::open(common, named, &mut notes)?;
        if tables.is_empty() && common.tables.maps_or_converts() {
            return Err(Error::input(
                "--column and --time-unit are for tables, and no input is one",
                "leave them out",
            ));
        }
        unify_spelling(&mut tables, named, &mut notes);

        let mut cohort = Self {
            common,
            members: Vec::new(),
            notes,
        };
        let mut nameless = Vec::new();
        for input in inputs {
            match input {
                Input::Session { folder, subject } => cohort.add(&subject, Source::Session(folder)),
                Input::Recording { path, events } => cohort.add_recording(path, &tables[events]),
                Input::Table(index) if tables[index].has_subjects() => {
                    cohort.add_table(&tables[index]);
                }
                Input::Table(index) => {
                    let Table { path, rows } = &tables[index];
                    cohort.add(&stem(path), Source::Rows(rows.clone()));
                    nameless.push(path.display().to_string());
                }
            }
        }
        if !nameless.is_empty() {
            cohort.notes.push(format!(
                "no column of {} names the participant, so a whole file is taken to be one \
                 person's; if it has several people, add --column subject=NAME",
                first_few(&nameless, MAX_NAMED)
            ));
        }
        Ok(cohort)
    }

    fn add(&mut self, subject: &str, source: Source) {
        match self
            .members
            .iter_mut()
            .rfind(|member| member.subject == subject)
        {
            Some(member) => member.sources.push(source),
            None => self.members.push(Member {
                subject: subject.into(),
                sources: vec![source],
            }),
        }
    }

    fn add_table(&mut self, table: &Table) {
        let mut by_subject: Vec<(&str, Vec<TableRow>)> = Vec::new();
        for row in &table.rows {
            let subject = row.written("subject");
            match by_subject.iter_mut().rfind(|(known, _)| *known == subject) {
                Some((_, rows)) => rows.push(row.clone()),
                None => by_subject.push((subject, vec![row.clone()])),
            }
        }
        let max_rows = by_subject
            .iter()
            .map(|(_, rows)| rows.len())
            .max()
            .unwrap_or(0);
        for (subject, rows) in by_subject {
            if rows.len() * FEW_ROWS_RATIO <= max_rows {
                self.notes.push(format!(
                    "the participant {subject:?} has far fewer rows than another ({}, from {}); \
                     check that the name is not misspelt",
                    rows.len(),
                    rows[0].place
                ));
            }
            self.add(subject, Source::Rows(rows));
        }
    }

    fn add_recording(&mut self, path: PathBuf, events: &Table) {
        let name = stem(&path);
        let from_name = name
            .strip_prefix("sub-")
            .and_then(|rest| rest.split('_').next())
            .unwrap_or(&name);
        let first = events.rows[0].get("subject");
        if let Some(other) = events.rows.iter().find(|row| row.get("subject") != first) {
            self.notes.push(format!(
                "{} is of another participant than the first row, yet every row is looked for in \
                 {}; keep one person's with --where subject=NAME",
                other.place,
                path.display()
            ));
        }
        let events = events.rows.clone();
        self.add(
            first.unwrap_or(from_name),
            Source::Recording { path, events },
        );
    }

    /// The rows of every table, over all participants.
    pub fn table_rows(&self) -> impl Iterator<Item = &TableRow> {
        self.members
            .iter()
            .flat_map(|member| &member.sources)
            .flat_map(Source::rows)
    }

    /// The user's own words for a trial with no response.
    pub fn no_answer_words(&self) -> &[String] {
        &self.common.tables.no_answer
    }

    /// How many surrogates to make: as published, unless the user gave a count.
    pub fn surrogates(&self, published: usize) -> usize {
        self.common
            .surrogates
            .map_or(published, |count| count as usize)
    }

    pub fn permutations(&self) -> Permutations {
        Permutations {
            count: self.surrogates(CLUSTER_PERMUTATIONS),
            seed: self.common.seed,
        }
    }

    /// An empty null distribution for the group's means of that many statistics.
    pub fn group_null(&self, statistics: usize) -> GroupNull {
        let draws = GROUP_DRAWS.min(10 * self.surrogates(GROUP_DRAWS));
        GroupNull::new(statistics, draws)
    }

    fn load(&self, member: &Member) -> Result<Participant> {
        let choice = Choice {
            stream: self.common.stream.clone(),
            ..Choice::default()
        };
        let mut participant = Participant::new(&member.subject, self.common.seed);
        participant.is_simulated = member
            .sources
            .iter()
            .flat_map(Source::rows)
            .any(|row| row.is_simulated);
        for source in &member.sources {
            match source {
                Source::Session(folder) => participant.add_session(StoredSession::open(folder)?)?,
                Source::Recording { path, events } => {
                    participant.add_recording(path, &choice, events.clone())?;
                }
                Source::Rows(rows) => participant.add_rows(rows.clone()),
            }
        }
        Ok(participant)
    }

    /// Loads and analyses each participant in turn. It is an error if nobody gives a result.
    pub fn for_each_participant(
        &self,
        results: &mut Results,
        mut analyse: impl FnMut(&Participant, &mut Results) -> ParticipantResult,
    ) -> Result<()> {
        for note in &self.notes {
            results.note_once(note.clone());
        }
        let bar = ProgressBar::new(self.members.len(), "participants");
        for (number, member) in (1..).zip(&self.members) {
            let subject = &member.subject;
            progress!("Participant {number} of {}: {subject}", self.members.len());
            let mut participant = self.load(member)?;
            let analysed = match participant.choose(&self.common.filters) {
                Ok(()) => analyse(&participant, results),
                Err(error) => Err(error.into()),
            };
            match analysed {
                Ok(()) => {
                    results.participants += 1;
                    results.simulated += usize::from(participant.is_simulated);
                }
                Err(ParticipantError::TooLittleData(reason)) => {
                    results.note(format!("{subject} is left out, because {reason}"));
                }
                Err(ParticipantError::Failed(mut error)) => {
                    error.cause = format!("for {subject}, {}", error.cause);
                    return Err(error);
                }
            }
            bar.advance();
        }
        if results.participants == 0 {
            return Err(Error::input(
                "no participant has enough to analyse",
                "see the notes above; check that this analysis suits the protocol, and any --where",
            ));
        }
        Ok(())
    }
}
