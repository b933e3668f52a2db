// Where the names go on the map.
import { svg } from "./dom.js";
import { ui } from "./state.js";
import { shorten } from "./words.js";

const NAME_PRICE = 100; // of covering a name; a mark costs 1
const EDGE_PRICE = 50;
const TALL = 14;
const GAP = 12;

const overlap = (a, b) => a.x < b.x + b.wide && b.x < a.x + a.wide && a.y < b.y + b.tall && b.y < a.y + a.tall;

// Each name goes to the side of its mark where it covers least. One that would cover another
// name is left out. `others` are the places of more marks to keep clear of.
export function nameMarks(named, className, others = []) {
  const { width, height } = ui.frame;
  const taken = [...named.map((own) => own.place), ...others]
    .map(([x, y]) => ({ x: x - 7, y: y - 7, wide: 14, tall: 14, price: 1 }));
  const cost = (box) => {
    const isCut = box.x < 0 || box.x + box.wide > width || box.y < 0 || box.y + TALL > height;
    return taken.reduce((sum, own) => sum + own.price * overlap(box, own), EDGE_PRICE * isCut);
  };
  return named.flatMap(({ name, place: [x, y] }) => {
    const text = shorten(name);
    const wide = 7.5 * text.length;
    const sides = x > 0.8 * width ? [-GAP - wide, GAP] : [GAP, -GAP - wide];
    const boxes = [-7, -21, 7].flatMap((down) => sides.map((right) => ({ x: x + right, y: y + down, wide, tall: TALL })));
    const costs = boxes.map(cost);
    const least = Math.min(...costs);
    if (least >= NAME_PRICE) return [];
    const box = boxes[costs.indexOf(least)];
    taken.push({ ...box, price: NAME_PRICE });
    const isRight = box.x > x;
    return svg("text", { class: className, x: x + (isRight ? GAP : -GAP), y: box.y + 11, "text-anchor": isRight ? "start" : "end" }, text);
  });
}
