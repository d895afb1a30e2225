import { clamp } from "./numbers.js";

export const PLAYERS = [
  "#1d6a72",
  "#7a4a9c",
  "#4a7a26",
  "#a23c72",
  "#4553a8",
  "#7c4a35",
  "#4d5a68",
  "#5f6414",
];
export const INK = "#23211d";
export const SOFT = "#6b665d";
export const OTHER = "#c2861a";
export const FLAT = [22, 106, 214];
export const SHARP = [222, 56, 36];
const NEUTRAL = [160, 157, 149];
const FULL_CENTS = 30;
const UNNOTICED_CENTS = 5;

export function blend(stops, share) {
  const position = clamp(share, 0, 1) * (stops.length - 1);
  const low = Math.min(Math.floor(position), stops.length - 2);
  return stops[low].map((value, i) => Math.round(value + (position - low) * (stops[low + 1][i] - value)));
}

export function centsColour(cents, neutral = NEUTRAL) {
  const share = (Math.abs(cents) - UNNOTICED_CENTS) / (FULL_CENTS - UNNOTICED_CENTS);
  return `rgb(${blend([neutral, cents < 0 ? FLAT : SHARP], Math.max(share || 0, 0) ** 0.7)})`;
}

// By intonation, or on a keyboard by velocity.
export function noteColour(note, neutral = NEUTRAL) {
  if (!note.player.keyboard || !note.velocity) return centsColour(note.cents, neutral);
  return `rgb(${blend(
    [
      [150, 190, 188],
      [29, 106, 114],
      [60, 20, 80],
    ],
    (note.velocity - 30) / 75,
  )})`;
}
