// Numbers as text, and text into the page. The user's words only ever become text nodes.

const NOTE_NAMES = ["C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B"];
const SEMITONES = { C: 0, D: 2, E: 4, F: 5, G: 7, A: 9, B: 11, "𝄫": -2, "♭": -1, "♯": 1, "𝄪": 2 };

export const $ = (selector, root = document) => root.querySelector(selector);
export const joined = (...parts) => parts.filter(Boolean).join(" · ");
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

// `attributes` may hold handlers, such as onclick. Children that are false, null or "" are left out.
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function signed(value, digits = 0) {
  const size = Math.abs(value).toFixed(digits);
  return Number(size) ? `${value < 0 ? "−" : "+"}${size}` : size;
}

// A figure with its unit, or nothing where it is unknown.
export const figure = (value, unit = "", digits = 0) =>
  Number.isFinite(value) ? `${signed(value, digits)}${unit && ` ${unit}`}` : "";

export function minutes(time, digits = 1) {
  const seconds = Number(time.toFixed(digits));
  const rest = (seconds % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return `${Math.floor(seconds / 60)}:${rest}`;
}

// The score's own spelling, such as G♯ for A♭, is used where it names this pitch.
// A microtone has its cents too, as in E4−50¢.
export function noteName(pitch, spelling = "") {
  const spelt = [...spelling].reduce((sum, sign) => sum + SEMITONES[sign], 0);
  const octave = Math.round((pitch - spelt) / 12);
  const cents = Math.round(100 * (pitch - spelt - 12 * octave));
  const microtone = cents ? `${signed(cents)}¢` : "";
  if (spelling && Math.abs(cents) < 100) return `${spelling}${octave - 1}${microtone}`;
  const nearest = NOTE_NAMES[((Math.ceil(pitch - 0.5) % 12) + 12) % 12];
  return nearest ? noteName(pitch, nearest) : "";
}

export function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

export function tell(text) {
  setText($("#message span"), text);
  $("#message").hidden = !text;
}
