
const clock = (/** @type {number} */ seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
const signed = (/** @type {number} */ value) => `${Math.round(value) < 0 ? "−" : "+"}${Math.abs(value).toFixed(0)}`;

function showStage(state) {
  const { stage, trial, calibration_s: calibrationS } = state;
  const now = trial ? [trial.part, ...trial.conditions, state.is_blind && "conditions are hidden"].filter(Boolean).join(" · ") : "";
  showStatus(...{
    ready: ["Ready", "Check the channels, then start. Nothing is recorded yet.", "waiting"],
    starting: ["Starting", "Measuring the screen.", "waiting"],
    calibrating: ["Calibrating", `For ${calibrationS} s. The participant should sit still, and look at the cross.`, "waiting"],
    serving: ["Waiting for the task", "The signal is being recorded.", "waiting"],
    running: ["Running", now, ""],
    pausing: ["Finishing this trial", now, "waiting"],
    paused: ["Paused", "Recording goes on, and the next trial waits for you.", "waiting"],
    held: ["Held", "The run goes on by itself once the trouble has passed.", "bad"],
    ended: ["Ended", state.ended, ""],
  }[stage]);
  const isLive = !["ready", "ended"].includes(stage);
  const offered = {
    start: stage === "ready",
    "calibrate-first": stage === "ready" && calibrationS,
    pause: isLive && !state.is_paused,
    "go-on": isLive && state.is_paused,
    recalibrate: isLive && calibrationS && stage !== "starting",
    stop: stage !== "ended",
  };
  Object.entries(offered).forEach(([id, isOffered]) => (byId(id).hidden = !isOffered));
  byId("note-form").hidden = stage === "ended";
  document.body.className = trial ? "" : "before";
}

function showTiles({ is_blind: isBlind, calibration, progress, tallies: { rose, waits, answers, entrainment }, dropped_frames: dropped, refresh_hz: refreshHz, sample_age_ms: ageMs }) {
  const tiles = [];
  if (progress?.is_open_ended) tiles.push([progress.done, `trials; ${progress.flagged} flagged`]);
  else if (progress?.total) tiles.push([`${progress.done} of ${progress.total}`, `trials; ${progress.flagged} flagged`], [`${Math.ceil(progress.left_s / 60)} min`, "left, about"]);
  if (rose.error_deg !== null) tiles.push([`${rose.error_deg.toFixed(0)}°`, `phase error; bias ${signed(rose.bias_deg)}°`]);
  const phase = calibration?.find((signal) => signal.phase)?.phase;
  const expectedDeg = phase?.outlook?.error_deg ?? phase?.any_moment_error_deg;
  if (isBlind && expectedDeg) tiles.push([`${expectedDeg.toFixed(0)}°`, "phase error that calibration expects"]);
  if (waits.count) tiles.push([`${waits.mean_s.toFixed(2)} s`, `mean wait; ${waits.timeouts} of ${waits.count} timed out`]);
  if (entrainment) tiles.push([entrainment.last.toFixed(2), `entrainment, last trial; mean ${entrainment.mean.toFixed(2)}, chance 0.64`]);
  for (const [part, right, scored] of answers.slice(-3)) tiles.push([`${Math.round((100 * right) / scored)}%`, `right in ${part} (${scored})`]);
  if (refreshHz) tiles.push([dropped, `frames dropped, at ${refreshHz.toFixed(1)} Hz`]);
  if (ageMs !== null) tiles.push([`${ageMs.toFixed(0)} ms`, "age of the newest sample"]);
  fill("tiles", tiles.map(([figure, meaning]) => make("div", "tile", make("b", "", figure), make("span", "", meaning))));
}

function showChannels({ channels, unit }) {
  const box = byId("channels");
  while (box.children.length < channels.length) box.append(document.createElement("button"));
  channels.forEach(({ quality: { index, label, sd, hum, health }, is_marked: isMarked, is_left_out: isLeftOut }, position) => {
    const state = isMarked ? "" : health !== "good" ? health : isLeftOut ? "left out" : "", chip = box.children[position];
    const words = state ? `${label}: ${state}` : label;
    if (chip.textContent !== words) chip.textContent = words;
    chip.className = isMarked ? "marked" : state ? "poor" : "";
    chip.title = sd === null ? "" : `SD ${sd.toPrecision(3)} ${unit}, mains hum ${hum.toPrecision(2)} ${unit}`;
    chip.ariaPressed = String(isMarked);
    chip.onclick = () => send("mark", { channel: index, is_bad: !isMarked });
  });
}

function showCalibration({ calibration, calibration_s: calibrationS }) {
  const describe = ({ name, channels, clean_s: cleanS, peaks: { in_band: peak }, phase }) => {
    const verdict = peak ? make("b", "", `${name}: a rhythm at ${peak.frequency_hz} Hz. `) : make("span", "doubt", `${name}: no rhythm. `);
    const place = channels.length > 6 ? `${channels.length} channels` : channels.join(", ");
    const height = peak ? `It is ${peak.height_db} dB above the background at ${place}; ` : `There is only background at ${place}; `;
    const { error_deg: errorDeg, wait_s: waitS, timeout_fraction: timeouts } = phase?.outlook ?? {};
    const outlook = errorDeg ? ` Expect an error of ${errorDeg.toFixed(0)}° after a wait of ${waitS.toFixed(1)} s, with ${(100 * timeouts).toFixed(0)}% timeouts.` : "";
    return make("p", "", verdict, `${height}${cleanS.toFixed(0)} s were clean.${outlook}`);
  };
  fill("calibration", calibration?.map(describe) ?? [make("p", "", `It takes ${calibrationS} s. To see its verdict before any trial, choose “Calibrate first”.`)]);
}

function showLatency({ rows, total, advice }) {
  fill("latency", rows.map((cells) => make("tr", "", ...cells.map((cell) => make("td", "", cell)))));
  fill("latency-advice", [make("p", "", make("b", "", total), ` ${advice}`)]);
}

function drawSignal({ plots: { name, trace, forecast, onsets, is_hidden: isHidden }, unit, aims_at_phase: aims }) {
  byId("signal-title").textContent = `Signal: ${name}`;
  byId("signal").hidden = Boolean(isHidden);
  byId("signal-hidden").hidden = !isHidden;
  if (isHidden) return;
  const sizes = trace.map(([, value]) => Math.abs(value)).sort((a, b) => a - b), most = sizes[Math.floor(0.99 * sizes.length)] || 1;
  const chart = new Chart(byId("signal"), { label: "Time from now (s)", low: -4, high: 0.1, step: 1 }, axisOver(unit, -most, most));
  chart.line(trace, GREY);
  chart.key("recorded", GREY);
  if (aims && forecast.some(Boolean)) chart.line(forecast, BLUE, 2), chart.key("forecast", BLUE);
  onsets.forEach((time) => chart.upright(time, VERMILION, 2));
  if (onsets.length) chart.key("onset", VERMILION);
}

function drawPower({ name, thresholds, points }, /** @type {number[]} */ onsets) {
  byId("power-title").textContent = `Power of ${name}, during rest`;
  const chart = new Chart(byId("power"), { label: "Time from now (s)", low: -30, high: 0, step: 10 }, { label: "Percentile", low: 0, high: 100, step: 25 });
  onsets.forEach((time) => chart.upright(time, VERMILION));
  thresholds.forEach((threshold) => chart.line([[-30, threshold], [0, threshold]], INK, 1, [4, 3]));
  chart.line(points, BLUE, 2);
  chart.key("threshold", INK, 1, [4, 3]);
  if (onsets.length) chart.key("onset", VERMILION, 1);
}

function drawWaits({ count, recent }) {
  const first = count - recent.length, longest = Math.max(0.5, ...recent.map(([seconds]) => seconds));
  const chart = new Chart(byId("waits"), { label: "Number of the wait", low: first, high: first + 41, step: 10 }, axisOver("Wait (s)", 0, longest));
  recent.forEach(([seconds, timedOut], index) => chart.line([[first + index + 1, 0], [first + index + 1, seconds]], timedOut ? ORANGE : BLUE, 4));
  chart.key("released", BLUE, 4);
  chart.key("timed out", ORANGE, 4);
}

function drawSpectra({ spectra, unit, is_blind: isBlind }) {
  byId("spectrum-title").textContent = isBlind ? "Spectrum, when last at rest" : "Spectrum, last 20 s";
  const levels = spectra.flatMap(({ points }) => points.map(([, level]) => level));
  const [low, high] = levels.length ? [Math.min(...levels), Math.max(...levels) + 4] : [0, 20];
  const chart = new Chart(byId("spectrum"), { label: "Frequency (Hz)", low: 0, high: 30, step: 5 }, axisOver(`dB re 1 ${unit}²/Hz`, low, high));
  spectra.forEach(({ name, points }, index) => {
    chart.line(points, [BLUE, ORANGE, GREY][index % 3], 2);
    chart.key(name, [BLUE, ORANGE, GREY][index % 3]);
  });
  ["theta", "alpha"].forEach((rhythm, row) => {
    const [peak] = spectra.map((spectrum) => spectrum[rhythm]).filter(Boolean).sort((a, b) => b.height_db - a.height_db);
    if (peak) chart.upright(peak.frequency_hz, INK, 1, [4, 3]);
    const words = peak ? `${rhythm} ${peak.frequency_hz} Hz, +${peak.height_db} dB` : `no ${rhythm} peak`;
    if (spectra.length) chart.text(words, [chart.right - 2, chart.top + 9 + 15 * row], "right");
  });
}

function show(state) {
  const { plots, unit } = state;
  hasEnded = state.stage === "ended";
  byId("protocol").textContent = state.protocol;
  byId("subject").textContent = state.subject ? `subject ${state.subject}` : "";
  showStage(state);
  document.title = `${state.troubles.length ? "Trouble" : byId("stage").textContent} · thetaloop`;
  const cards = { signal: unit, spectrum: unit, channels: unit, calibration: state.calibration_s, latency: state.latency, rose: state.aims_at_phase && !state.is_blind, power: plots.power, waits: state.tallies.waits.recent.length };
  Object.entries(cards).forEach(([name, isUsed]) => (byId(`${name}-card`).hidden = !isUsed));
  fill("troubles", state.troubles.map((trouble) => make("li", "", trouble)));
  fill("warnings", state.warnings.map((warning) => make("li", "", `${warning}.`)));
  fill("facts", state.facts.flatMap(([name, value, isFine]) => [make("dt", "", name), make("dd", isFine ? "" : "doubt", value)]));
  fill("log", state.log.map(([seconds, kind, what]) => make("li", "", make("time", "", clock(seconds)), kind === "note" ? `Note: ${what}` : what)));
  showTiles(state);
  showChannels(state);
  showCalibration(state);
  if (state.latency) showLatency(state.latency);
  if (unit) drawSignal(state), drawSpectra(state);
  if (plots.power) drawPower(plots.power, plots.onsets);
  drawRose(byId("rose"), state.tallies.rose.counts);
  drawWaits(state.tallies.waits);
}

byId("start").onclick = () => send("start");
byId("calibrate-first").onclick = () => (send("pause"), send("start"));
byId("pause").onclick = () => send("pause");
byId("go-on").onclick = () => send("go_on");
byId("recalibrate").onclick = () => send("recalibrate");
byId("stop").onclick = () => confirm("Stop the session? What is done is saved, and it can be resumed.") && send("stop");
byId("note-form").onsubmit = (event) => {
  event.preventDefault();
  if (socket.readyState !== WebSocket.OPEN) return;
  send("note", { text: byId("note").value });
  byId("note").value = "";
};
connect();
