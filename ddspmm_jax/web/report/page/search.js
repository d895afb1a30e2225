// What the list's search field means: a player, bars, a verse, and words in a note's name or remarks.

import { remarksOn } from "./piece.js";

const ROMAN = { i: 1, ii: 2, iii: 3, iv: 4 };

const wordsOf = (text) =>
  text
    .toLowerCase()
    .replace(/(\d)\s*(?:[-–]|to)\s*(?=\d)/g, "$1-")
    .replace(/(\p{L}{2})(?=\d+\b)(?<!\b[a-g][b#])/gu, "$1 ")
    .split(/[\s,.]+/)
    .filter(Boolean)
    .map((word) => `${ROMAN[word] ?? word}`);

function hasWord(note, word) {
  const name = word.replace(/^([a-g])#/, "$1♯").replace(/^([a-g])b(?=\d|$)/, "$1♭");
  if (/^[a-g][♯♭]?\d?$/.test(name)) {
    const key = note.name.replace(/[+−]\d+¢$/, "");
    return [key, key.replace(/-?\d+$/, "")].some((x) => x.toLowerCase() === name);
  }
  return `${note.player.label} ${note.player.instrument} ${remarksOn(note)}`.toLowerCase().includes(word);
}

export function searchFor(text, players) {
  const [words, bars, tests] = [wordsOf(text), [], []];
  for (const [i, word] of words.entries()) {
    const [, from, to = from] = word.match(/^(\d+)(?:-(\d+))?$/) ?? [];
    const before = words[i - 1];
    // A number is a bar's, unless it goes with the word before it, as in "violin 2".
    const named = players.filter(({ label }) => {
      const own = wordsOf(label);
      return before?.length > 1 && own.includes(word) && own.some((each) => each.startsWith(before));
    });
    if (!from) tests.push((note) => /^(bars?|measures?|mm?|verse|pass)$/.test(word) || hasWord(note, word));
    else if (named.length) tests.push((note) => named.includes(note.player));
    else if (/^(verse|pass)$/.test(before)) tests.push((note) => note.bar?.pass.endsWith(` ${word})`));
    else bars.push((note) => note.bar?.number >= Number(from) && note.bar.number <= Number(to));
  }
  return (note) => tests.every((test) => test(note)) && (!bars.length || bars.some((test) => test(note)));
}
