// The page holds no state that matters: it shows the station's, and passes on what the operator does.

import { Tile, WORDS, element, fill, setText } from "./tile.js";

const POLL_MS = 200;
const PATIENCE_MS = 3000;
const DOUBLE_SCAN_MS = 1000;
const IDLE_FIELD_MS = 10000;

const byId = (id) => document.getElementById(id);
const scan = byId("scan");
const tiles = new Map();
let state = null;
let target = sessionStorage.getItem("target");
let lastScan = { text: null, at: 0 };
let focusedPrompt = null;
let lastKey = 0;
let asked = 0;
let shown = 0;

async function refresh() {
  const turn = ++asked;
  let fresh = null;
  try {
    const response = await fetch("/api/state", { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) fresh = await response.json();
  } catch {
    // shown as the banner
  }
  if (turn < shown) return;
  shown = turn;
  byId("disconnected").hidden = Boolean(fresh);
  document.body.classList.toggle("stale", !fresh);
  state = fresh ?? state;
  if (fresh) show();
}

async function send(order, body = {}) {
  let problem = "The station does not answer. Look at the panel again before you go on.";
  try {
    const response = await fetch(`/api/${order}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    problem = (await response.json()).error;
  } catch {
    // shown as the message
  }
  say(problem && order === "start" ? `NOT STARTED. ${problem}` : problem);
  await refresh();
}

function say(text) {
  byId("message").hidden = !text;
  byId("message").textContent = text ?? "";
}

function isDoubleScan(text) {
  return text === lastScan.text && performance.now() - lastScan.at < DOUBLE_SCAN_MS;
}

function aim(slot) {
  target = slot;
  sessionStorage.setItem("target", slot ?? "");
}

// The target moves only when its slot is taken, never under the operator's hand.
function keepTarget() {
  const free = state.slots.filter((slot) => !slot.busy);
  if (free.some((slot) => slot.name === target)) return;
  const oldestFirst = (one, other) => (one.unit?.started ?? "").localeCompare(other.unit?.started ?? "");
  aim(free.sort(oldestFirst)[0]?.name ?? null);
}

function start(slot) {
  const label = scan.value.trim() || null;
  scan.value = "";
  if (label) lastScan = { text: label, at: performance.now() };
  send("start", { label, slot });
}

const actions = {
  start(slot) {
    if (state.label_pattern && !scan.value.trim()) actions.choose(slot);
    else start(slot);
  },
  choose(slot) {
    if (tiles.get(slot).slot.busy) return;
    aim(slot);
    show();
  },
  abort: (unit) => send("abort", { id: unit.id }),
  answer(prompt, answer) {
    if (isDoubleScan(answer)) return;
    if (prompt.kind === "scan") lastScan = { text: answer, at: performance.now() };
    send("answer", { prompt: prompt.id, answer });
  },
};

function show() {
  document.title = state.station;
  setText(byId("station"), state.station);
  for (const name of ["operator", "lot"]) {
    if (document.activeElement !== byId(name)) byId(name).value = state[name] ?? "";
  }
  showBanners();
  showFigures();
  showTiles();
  showRecent();
  keepFocus();
}

function showBanners() {
  const waiting = state.spooled ? ` Records waiting on this computer: ${state.spooled}.` : "";
  byId("emulated").hidden = !state.emulated;
  const banners = { stopped: state.stopped, offline: state.offline && state.offline + waiting, "low-disk": state.low_disk };
  for (const [name, text] of Object.entries(banners)) {
    byId(name).hidden = !text;
    setText(byId(name).querySelector("span"), text ?? "");
  }
}

function showFigures() {
  const { shift, numbers_left: pools } = state;
  const several = Object.keys(pools).length > 1;
  const figures = [
    ["Tested", shift.tested],
    ["Passed", shift.passed],
    ["Failed", shift.failed],
    ["Yield", shift.yield == null ? "–" : `${(Math.floor(shift.yield * 1000) / 10).toFixed(1)}%`],
    ...Object.entries(pools).map(([pool, left]) => {
      const low = state.low_pools.includes(pool);
      return [`${low ? "Low: " : ""}${several ? pool : "numbers"} left`, left, low ? "low" : ""];
    }),
  ];
  fill(byId("figures"), figures, ([name, value, look]) => {
    const pair = element("div", "", look);
    pair.append(element("dt", name), element("dd", value.toLocaleString("en")));
    return pair;
  });
}

function showTiles() {
  const names = state.slots.map((slot) => slot.name);
  fill(byId("tiles"), names, (name) => tiles.set(name, new Tile(name, actions)).get(name).node);
  const rows = Math.ceil(names.length / 4);
  byId("tiles").style.setProperty("--columns", Math.ceil(names.length / rows));
  document.body.classList.toggle("one-slot", names.length === 1);
  keepTarget();
  const facts = { needsLabel: Boolean(state.label_pattern), stopped: Boolean(state.stopped) };
  for (const slot of state.slots) tiles.get(slot.name).show(slot, { ...facts, isNext: slot.name === target });
  setText(byId("target"), names.length === 1 ? "" : target ? ` for slot ${target}` : ": all busy");
}

function showRecent() {
  fill(byId("recent"), state.recent, (unit) => {
    const link = element(unit.report ? "a" : "div", "", unit.outcome);
    if (unit.report) Object.assign(link, { href: unit.report, target: "_blank", rel: "noopener" });
    const facts = [unit.started.slice(11, 16), state.slots.length > 1 && `slot ${unit.slot}`, unit.label && unit.serial];
    link.append(
      element("b", WORDS[unit.outcome]),
      element("span", unit.label ?? unit.serial ?? "No label"),
      element("small", [...facts, unit.warnings.length && "warning"].filter(Boolean).join(" · ")),
    );
    const row = element("li");
    row.append(link);
    return row;
  });
}

// Where typing belongs: a prompt that wants text, any prompt if no slot is free, or else the scan field.
function home() {
  const anyFree = state?.slots.some((slot) => !slot.busy);
  const wantsText = document.querySelector(".prompt form:not(.by-key) input");
  return wantsText ?? (anyFree ? null : document.querySelector(".prompt input")) ?? scan;
}

function keepFocus() {
  const [field, active] = [home(), document.activeElement];
  const leftOpen = active.closest(".setting") && performance.now() - lastKey > IDLE_FIELD_MS;
  const midWord = active.matches("input") && (active.value || active.closest(".setting"));
  if (active === document.body || leftOpen || (field !== focusedPrompt && !midWord)) {
    focusedPrompt = field;
    field.focus();
  }
}

byId("scan-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const text = scan.value.trim();
  const namesSlot = state?.slots.length > 1 && state.slots.some((slot) => slot.name === text);
  if (text && !namesSlot && !isDoubleScan(text)) return start(target);
  scan.value = "";
  if (namesSlot) say(tiles.get(text).slot.busy ? `Slot ${text} is still testing.` : null);
  if (namesSlot) actions.choose(text);
});

for (const name of ["operator", "lot"]) {
  byId(name).addEventListener("focus", () => (lastKey = performance.now()));
  byId(name).addEventListener("change", (event) => send("shift", { [name]: event.target.value }));
  byId(name).addEventListener("keydown", (event) => event.key === "Enter" && (event.preventDefault(), home().focus()));
}
byId("resume").addEventListener("click", () => send("resume"));
byId("new-shift").addEventListener("click", () => confirm("Set the shift's counts to zero?") && send("shift", { reset: true }));

// A touch screen shows its keyboard only when the field is touched, and not each time that it takes the focus.
scan.addEventListener("pointerdown", () => (scan.inputMode = "text"));
scan.addEventListener("blur", () => (scan.inputMode = "none"));
document.addEventListener("click", (event) => event.target.closest("input, label") || home().focus());
document.addEventListener("keydown", (event) => {
  lastKey = performance.now();
  // Scanners send Ctrl+J, which would open the browser's downloads.
  if (event.ctrlKey && event.key.toLowerCase() === "j") event.preventDefault();
  const isText = event.key.length === 1 && event.key !== " " && !event.ctrlKey && !event.metaKey;
  if (event.key === "Escape") scan.focus();
  else if (isText && !document.activeElement.matches("input")) home().focus();
});

for (;;) {
  await refresh().catch(console.error);
  await new Promise((wake) => setTimeout(wake, POLL_MS));
}
