// Each edited passage, as a band over its player's chart. Its label opens it.

import { charts } from "../../report/page/players.js";
import { on, state } from "../../report/page/state.js";
import { element } from "../../report/page/text.js";
import { history, key, spanOf } from "./history.js";
import { isPassage, revise, target } from "./scope.js";
import { changesIn, timesOf } from "./words.js";

const ROW_PX = 17;

export function addBands() {
  let bands = [];
  on("piece", () => {
    for (const [, band] of bands) band.remove();
    bands = history.saved.edits.filter(isPassage).map((edit, index, all) => {
      const [from, to] = spanOf(edit);
      const covered = all
        .slice(0, index)
        .filter((each) => each.source === edit.source && spanOf(each)[0] < to && spanOf(each)[1] > from);
      const label = element(
        "button",
        {
          title: `Revise the passage from ${timesOf(edit)}`,
          style: `margin-top: ${ROW_PX * covered.length}px`,
          onclick: () => revise(edit),
          onpointerdown: (event) => event.stopPropagation(), // the chart would capture the click
        },
        changesIn(edit),
      );
      return [
        edit,
        charts[edit.source].box.appendChild(element("div", { class: "passage", hidden: "" }, label)),
      ];
    });
  });
  on("drawn chosen piece", () => {
    for (const [edit, band] of bands) {
      const [from, to] = spanOf(edit);
      const [left, right] = [Math.max(from, state.view[0]), Math.min(to, state.view[1])].map((time) =>
        charts[edit.source].x(time),
      );
      band.hidden = right <= left;
      band.setAttribute("aria-current", Boolean(state.chosen) && key(target()) === key(edit));
      Object.assign(band.style, { left: `${left}px`, width: `${right - left}px` });
    }
  });
}
