//! Keeps the records of a task's waits and marks until nothing more can change them, and then
//! sends them out in order.

use std::collections::VecDeque;

use thetaloop_signal::brain::Brain;

use super::artefacts::ArtefactWatch;
use super::devices::MAX_REPORT_DELAY_S;
use super::records::TOLERANCE_S;
use super::task_waits::TaskWait;
use super::{Engine, MAX_ACTIVE_STEPS};
use crate::plan::StepId;
use crate::{Flag, Onset, OnsetSource, Output, RequestId, Shown, Slots, Status, TaskOutput};

/// Marks queue behind a wait whose start is not reported, for this long after its onset.
const MAX_UNREPORTED_S: f64 = 1.0;

/// What a record still lacks.
#[derive(Clone, Copy, PartialEq)]
enum Awaited {
    Nothing,
    /// The task's word that it took the moment.
    Start,
    /// The trigger box's word, which is due by then.
    Trigger {
        until_s: f64,
    },
}

struct TaskRecord {
    request: RequestId,
    /// Its step and its pass are filled in when it goes out.
    shown: Shown,
    awaited: Awaited,
    artefact_watch: Option<ArtefactWatch>,
}

impl TaskRecord {
    fn new(request: RequestId, onset: Onset) -> Self {
        Self {
            request,
            shown: Shown::new(StepId::new(0), 0, onset),
            awaited: Awaited::Nothing,
            artefact_watch: None,
        }
    }
}

/// The records that have not gone out, oldest first.
pub(super) struct TaskRecords {
    queue: VecDeque<TaskRecord>,
    /// How many have gone out.
    sent: usize,
}

impl TaskRecords {
    pub fn new() -> Self {
        Self {
            queue: VecDeque::with_capacity(MAX_ACTIVE_STEPS),
            sent: 0,
        }
    }

    fn find(&mut self, request: RequestId) -> Option<&mut TaskRecord> {
        self.queue
            .iter_mut()
            .find(|record| record.request == request)
    }

    pub fn withdraw(&mut self, request: RequestId) {
        self.queue.retain(|record| record.request != request);
    }

    pub fn watch_for_artefacts(&mut self, brain: &Brain, now_s: f64) {
        for record in &mut self.queue {
            if let Some(watch) = record.artefact_watch {
                record.artefact_watch = watch.look(&mut record.shown, brain, now_s);
            }
        }
    }

    pub fn note_trigger(&mut self, request: RequestId, sent_s: f64) {
        if let Some(record) = self.find(request) {
            record.shown.trigger_late_s = Some(sent_s - record.shown.onset.time_s);
            record.awaited = Awaited::Nothing;
        }
    }
}

impl Engine {
    pub(super) fn record_release(&mut self, wait: TaskWait, onset: Onset, is_skipped: bool) {
        let mut record = TaskRecord::new(wait.request, onset);
        record.shown.flags = self.flags_while_waiting;
        if is_skipped {
            record.shown.status = Status::Skipped;
            self.close_task_wait(wait.request);
        } else {
            record.awaited = Awaited::Start;
            record.artefact_watch = self.artefact_watch(wait.wait);
        }
        self.queue_task_record(record);
    }

    pub(super) fn add_task_mark(&mut self, request: RequestId, time_s: f64, trigger: Option<u8>) {
        let Some(task) = &self.task else { return };
        let mut record = TaskRecord::new(request, Onset::timed(time_s));
        record.shown.flags = task.signal_flags;
        if let Some(code) = trigger
            && self.config.trigger_notice_s.is_some()
        {
            let at_s = time_s.max(self.last_step_s());
            record.awaited = Awaited::Trigger {
                until_s: at_s + MAX_REPORT_DELAY_S,
            };
            self.outputs.push_back(Output::Task(TaskOutput::Trigger {
                request,
                code,
                at_s,
            }));
        }
        self.queue_task_record(record);
    }

    fn last_step_s(&self) -> f64 {
        self.last_frame.map_or(0.0, |frame| frame.now_s)
    }

    /// Ends the task's wait, if it is that one, and gives it.
    fn close_task_wait(&mut self, request: RequestId) -> Option<TaskWait> {
        let task = self.task.as_mut()?;
        let wait = task.wait.take_if(|wait| wait.request == request)?;
        self.cancel_wait();
        Some(wait)
    }

    pub(super) fn confirm_task_wait(&mut self, request: RequestId, started_s: Option<f64>) {
        let Some(task) = &mut self.task else { return };
        let (Some(wait), Some(record)) = (task.wait, task.records.find(request)) else {
            return;
        };
        if record.awaited != Awaited::Start {
            return;
        }
        record.awaited = Awaited::Nothing;
        let shown = &mut record.shown;
        if let Some(started_s) = started_s {
            adopt_task_time(shown, started_s, wait.slots);
        }
        self.last_release_s = self.last_release_s.max(shown.onset.time_s);
        if let Some(wait_s) = shown.onset.wait_s
            && !wait.is_sham
        {
            self.yoke.add(shown.onset.release, wait_s);
        }
        self.close_task_wait(request);
    }

    /// The row of a wait that was broken off says only when that was.
    pub(super) fn cancel_task_wait(&mut self, request: RequestId) {
        let mut record = TaskRecord::new(request, Onset::timed(self.last_step_s()));
        record.shown.status = Status::Interrupted;
        record.shown.flags = self.flags_while_waiting;
        if self.close_task_wait(request).is_some()
            && let Some(task) = &mut self.task
        {
            task.records.withdraw(request);
            self.queue_task_record(record);
        }
    }

    /// Ends a wait that the task has left without a word. If it was released, its stimulus was
    /// probably shown, but no one knows when.
    pub(super) fn give_up_on_task_wait(&mut self) {
        let Some(task) = &mut self.task else { return };
        let Some(wait) = task.wait else { return };
        match task.records.find(wait.request) {
            Some(record) => {
                record.shown.flags.raise_if(Flag::DoubtfulOnset, true);
                self.confirm_task_wait(wait.request, None);
            }
            None => self.cancel_task_wait(wait.request),
        }
    }

    fn queue_task_record(&mut self, record: TaskRecord) {
        let Some(task) = &self.task else { return };
        if task.records.queue.len() == MAX_ACTIVE_STEPS {
            self.report_oldest_task_record();
        }
        if let Some(task) = &mut self.task {
            task.records.queue.push_back(record);
        }
    }

    /// Sends out the records that are settled at `now_s`.
    pub(super) fn report_task_records(&mut self, now_s: f64) {
        while let Some(task) = &self.task
            && let Some(oldest) = task.records.queue.front()
        {
            let is_settled = match oldest.awaited {
                Awaited::Nothing => oldest.artefact_watch.is_none() || now_s.is_infinite(),
                Awaited::Trigger { until_s } => now_s >= until_s,
                Awaited::Start => {
                    let holds_others_back = task.records.queue.len() > 1;
                    holds_others_back && now_s >= oldest.shown.onset.time_s + MAX_UNREPORTED_S
                }
            };
            if !is_settled {
                return;
            }
            self.report_oldest_task_record();
        }
    }

    /// Sends the oldest record out, flagged for whatever it still lacks.
    fn report_oldest_task_record(&mut self) {
        if let Some(task) = &self.task
            && let Some(oldest) = task.records.queue.front()
            && oldest.awaited == Awaited::Start
        {
            self.give_up_on_task_wait();
        }
        let Some(task) = &mut self.task else { return };
        let Some(record) = task.records.queue.pop_front() else {
            return;
        };
        let mut shown = record.shown;
        shown.step = StepId::new(task.records.sent);
        task.records.sent += 1;
        let lacks_trigger = matches!(record.awaited, Awaited::Trigger { .. });
        shown.flags.raise_if(Flag::NoTrigger, lacks_trigger);

        self.outputs.push_back(Output::Task(TaskOutput::Settled {
            request: record.request,
            status: shown.status,
        }));
        if shown.status == Status::Done {
            self.outputs.push_back(Output::Began {
                step: shown.step,
                onset_s: shown.onset.time_s,
                centre_s: shown.onset.time_s,
                sound_lag_s: 0.0,
                pass: shown.pass,
                tuning: shown.tuning,
            });
        }
        self.outputs.push_back(Output::Shown(shown));
    }

    pub(super) fn stop_task(&mut self) {
        self.give_up_on_task_wait();
        self.report_task_records(f64::INFINITY);
        if let Some(task) = &mut self.task {
            task.is_over = true;
        }
    }
}

/// A flip is the onset of its picture, and so moves it. But a task that is told its moment late
/// may still have scheduled a sound for it, so that onset stays.
fn adopt_task_time(shown: &mut Shown, started_s: f64, slots: Slots) {
    let late_s = started_s + slots.delay_s - shown.onset.time_s;
    shown.frame_late_s = Some(late_s);
    let is_late = late_s.abs() > slots.period_s / 2.0;
    shown.flags.raise_if(Flag::LateOnset, is_late);
    if !slots.are_frames {
        return;
    }
    shown.onset_source = Some(OnsetSource::Task);
    if late_s.abs() > TOLERANCE_S {
        shown.onset.time_s += late_s;
    }
    // A flip that ends between two blanks did not wait for one.
    let periods = late_s / slots.period_s;
    let is_off_the_grid = (periods - periods.round()).abs() > 0.25;
    shown.flags.raise_if(Flag::DoubtfulOnset, is_off_the_grid);
}
