// Spectrograms and timbres, as rows of a chart.

import { Chart } from "./chart.js";
import { blend } from "./colours.js";
import { state } from "./state.js";
import { $, bytesOf } from "./text.js";

const palette = (...stops) => Array.from({ length: 256 }, (_, level) => blend(stops, level / 255));
const LEVELS = palette([8, 8, 24], [52, 22, 98], [150, 44, 118], [240, 110, 76], [253, 244, 180]);
const TIMBRES = palette([0, 92, 84], [110, 190, 178], [243, 242, 238], [214, 174, 100], [128, 72, 10]);
TIMBRES[0] = [255, 255, 255];

// Gives a function that draws the part in view into a row.
async function picture(base64, step, colours, smooth) {
  const grey = await createImageBitmap(new Blob([bytesOf(base64)]));
  const canvas = new OffscreenCanvas(grey.width, grey.height).getContext("2d", { willReadFrequently: true });
  canvas.drawImage(grey, 0, 0);
  const image = canvas.getImageData(0, 0, grey.width, grey.height);
  const packed = new Uint32Array(new Uint8Array(colours.flatMap((colour) => [...colour, 255])).buffer);
  const pixels = new Uint32Array(image.data.buffer);
  for (let i = 0; i < pixels.length; i++) pixels[i] = packed[image.data[4 * i]];
  const bitmap = await createImageBitmap(image);
  return ({ context, left, top, width, height }) => {
    const [from, to] = state.view.map((time) => time / step + 0.5);
    context.imageSmoothingEnabled = smooth;
    context.drawImage(bitmap, from, 0, to - from, bitmap.height, left, top, width, height);
  };
}

export function timbreRows({ images, step_s }) {
  const row = async (image) => ({
    title: "Timbre",
    height: 36,
    draw: await picture(image, step_s, TIMBRES, false),
  });
  return Promise.all(images.map((image) => image && row(image)));
}

export async function addSpectrograms({ images, step_s, range_hz, range_db }) {
  const pictures = await Promise.all(images.map((image) => picture(image, step_s, LEVELS, true)));
  const label = (power) => (power < 3 ? `${Math.round(10 ** power)}` : `${Math.round(10 ** (power - 3))}k`);
  const rows = ["Recording, Hz", "Resynthesis, Hz"].map((title, index) => ({
    title,
    height: 130,
    draw(row) {
      row.axis(...range_hz.map(Math.log10), [100, 300, 1000, 3000].map(Math.log10), label);
      pictures[index](row);
    },
  }));
  $("#spectra .facts").textContent = `one colour scale, ${range_db} dB deep`;
  new Chart($("#spectra"), () => rows);
}
