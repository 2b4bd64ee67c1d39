const HEALTH = {
  good: { name: "good", sign: "", colour: INK },
  hum: { name: "mains hum", sign: "~", colour: "#a87400" },
  large: { name: "large", sign: "!", colour: VERMILION },
  flat: { name: "flat", sign: "–", colour: GREY },
  unjudged: { name: "not judged", sign: "", colour: GREY },
};
/** What the space between two traces stands for at first, in µV, fT or fT/cm. */
const SPACING = { eeg: 100, magnetometer: 2000, gradiometer: 500 };
/** With more electrodes than this, the dots are too small for names. */
const MAX_NAMED = 72;
/** From Cz to the ring through Fpz, T7 and Oz, in the positions' unit. */
const RING = 4;

let zoom = 1, shown;

const healthOf = (channel) => channel.quality?.health ?? "unjudged";
const nameOf = (channel) => (channel.alias ? `${channel.label} (${channel.alias})` : channel.label);
const select = (/** @type {number} */ channel) => send("select", { channel });

function describe(channel) {
  const { quality, unit } = channel;
  if (!quality) return nameOf(channel);
  return `${nameOf(channel)}: ${HEALTH[quality.health].name}, ${quality.sd.toFixed(1)} ${unit} RMS, hum ${quality.hum.toFixed(1)} ${unit}`;
}

function showVerdict({ channels, trouble }) {
  const judged = channels.filter((channel) => channel.quality);
  const poor = judged.filter((channel) => healthOf(channel) !== "good");
  document.body.classList.toggle("lost", Boolean(trouble));
  if (trouble) return showStatus("No signal", trouble, "bad");
  if (!judged.length) return showStatus("Listening", "Quality takes two seconds of EEG or MEG.", "waiting");
  const names = poor.slice(0, 12).map((channel) => `${nameOf(channel)} ${HEALTH[healthOf(channel)].name}`);
  if (poor.length > names.length) names.push(`and ${poor.length - names.length} more`);
  showStatus(`${judged.length - poor.length} of ${judged.length} channels are good`, names.join(", "), poor.length ? "waiting" : "");
}

/** The buttons are made once, so that a click is never lost to a redraw. */
function makeButtons(channels) {
  const placed = channels.filter((channel) => channel.position);
  const furthest = Math.max(RING, ...placed.map(({ position }) => Math.hypot(position.right, position.forward)));
  const percent = 50 / (furthest + 0.7), ring = RING * percent;
  const head = byId("head");
  head.hidden = !placed.length;
  head.style.setProperty("--dot", `${Math.min(9, 52 / Math.sqrt(placed.length || 1))}%`);
  head.innerHTML = `<svg viewBox="-50 -50 100 100" aria-hidden="true"><circle r="${ring}"/><path d="M-4 ${-ring}l4 -6l4 6M${ring} -6q6 6 0 12M${-ring} -6q-6 6 0 12"/></svg>`;
  return channels.map((channel, index) => {
    const button = make("button", "");
    button.onclick = () => select(index);
    if (channel.position) {
      button.style.left = `${50 + channel.position.right * percent}%`;
      button.style.top = `${50 - channel.position.forward * percent}%`;
    }
    byId(channel.position ? "head" : "channels").append(button);
    return { button, isNamed: !channel.position || placed.length <= MAX_NAMED };
  });
}

let buttons;

function showChannels({ channels, selected }) {
  buttons ??= makeButtons(channels);
  channels.forEach((channel, index) => {
    const { button, isNamed } = buttons[index], health = healthOf(channel);
    button.className = index === selected ? `${health} selected` : health;
    button.textContent = isNamed ? channel.label : HEALTH[health].sign;
    button.title = describe(channel);
    button.setAttribute("aria-label", `${nameOf(channel)}: ${HEALTH[health].name}`);
  });
}

const TRACES_LEFT = 84, TRACES_FOOT = 20;

function drawTraces({ traces, channels, first, selected, rate_hz: rateHz, kept_s: keptS }) {
  const sheet = new Sheet(byId("traces")), row = (sheet.height - TRACES_FOOT) / traces.length;
  const right = sheet.width - 14, perSecond = (right - TRACES_LEFT) / keptS;
  for (let second = 0; second <= keptS; second++) {
    const x = right - second * perSecond;
    sheet.stroke([[x, 0], [x, sheet.height - TRACES_FOOT]], GRID);
    sheet.text(second ? `−${second} s` : "now", [x, sheet.height - 8]);
  }
  traces.forEach((values, place) => {
    const channel = channels[first + place], middle = (place + 0.5) * row, isSelected = first + place === selected;
    const { colour, sign } = HEALTH[healthOf(channel)];
    // Other channels have no common unit, so each fills its own row.
    const spacing = SPACING[channel.kind] / zoom || 2.2 * Math.max(1e-9, ...values.map(Math.abs));
    // A wild channel is clipped, so that it does not hide its neighbours.
    const y = (value) => middle - row * Math.max(-1, Math.min(1, value / spacing));
    sheet.stroke(values.map((value, at) => [right - ((values.length - 1 - at) / rateHz) * perSecond, y(value)]), isSelected ? BLUE : colour, isSelected ? 1.4 : 0.7);
    sheet.text(`${sign} ${channel.label}`, [TRACES_LEFT - 6, middle], "right", isSelected ? BLUE : colour);
  });
  const { kind, unit } = channels[selected];
  const spacing = unit ? `${SPACING[kind] / zoom} ${unit} between traces; ` : "";
  byId("scale").textContent = `${spacing}above 1 Hz; positive is up`;
}

function drawSpectra({ spectra, channels, selected }) {
  const channel = channels[selected], own = spectra.selected ?? [], all = [...own, ...spectra.median];
  byId("spectrum-title").textContent = describe(channel);
  if (!all.length) return void new Sheet(byId("spectrum"));
  const levels = all.map(([, level]) => level), top = Math.max(...all.map(([hz]) => hz));
  const hertz = { label: "Frequency (Hz)", low: 0, high: top, step: 10 };
  const power = axisOver(channel.unit ? `dB re 1 ${channel.unit}²/Hz` : "dB", Math.min(...levels), Math.max(...levels));
  const chart = new Chart(byId("spectrum"), hertz, power);
  chart.line(spectra.median, ORANGE, 2);
  chart.line(own, BLUE, 1.5);
  chart.key(channel.label, BLUE);
  if (spectra.median.length) chart.key("median of all channels", ORANGE);
}

function show(state) {
  shown = state;
  byId("subject").textContent = `${state.name}: ${state.channels.length} channels at ${state.source_rate_hz} Hz. Nothing is recorded.`;
  byId("median-choice").hidden = !state.has_median;
  byId("median").checked = state.uses_median;
  byId("previous").hidden = byId("next").hidden = state.channels.length <= state.per_page;
  byId("previous").disabled = state.first === 0;
  byId("next").disabled = state.first + state.per_page >= state.channels.length;
  showVerdict(state);
  showChannels(state);
  drawTraces(state);
  drawSpectra(state);
}

byId("median").onchange = () => send("reference", { to_median: byId("median").checked });
byId("smaller").onclick = () => (zoom = Math.max(zoom / 2, 1 / 64));
byId("larger").onclick = () => (zoom = Math.min(zoom * 2, 16));
byId("previous").onclick = () => select(shown.first - shown.per_page);
byId("next").onclick = () => select(shown.first + shown.per_page);
byId("traces").onclick = ({ offsetY, target }) => {
  const place = Math.floor((offsetY / (target.clientHeight - TRACES_FOOT)) * shown.traces.length);
  if (place < shown.traces.length) select(shown.first + place);
};
connect();
