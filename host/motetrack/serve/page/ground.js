// What lies under the marks: the floor plan, or a grid if there is none, and the scale.
import { $, set, svg, write } from "./dom.js";
import { metres, pixels, roundLength } from "./frame.js";
import { choose, state, ui, watch } from "./state.js";

const SAMPLE = 96;
let loaded = null;

// A drawing on paper can be turned dark, and a photograph cannot. Pale lines need a dark sheet.
function kindOf(picture) {
  try {
    const canvas = new OffscreenCanvas(SAMPLE, SAMPLE).getContext("2d");
    canvas.drawImage(picture, 0, 0, SAMPLE, SAMPLE);
    const { data } = canvas.getImageData(0, 0, SAMPLE, SAMPLE);
    let [cover, ink, darkest] = [0, 0, 1];
    for (let at = 0; at < data.length; at += 4) {
      const [light, alpha] = [(data[at] + data[at + 1] + data[at + 2]) / 765, data[at + 3] / 255];
      cover += alpha / SAMPLE ** 2;
      ink += (alpha * (1 - light)) / SAMPLE ** 2;
      if (alpha > 0.1) darkest = Math.min(darkest, light);
    }
    if (cover > 0 && cover < 0.5 && darkest > 0.75) return "pale";
    return ink < 0.3 ? "drawing" : "photo";
  } catch {
    return "photo";
  }
}

function loadPlan() {
  const address = state.floor_plan && `floor-plan?v=${state.floor_plan_version}`;
  if (address === loaded && !ui.planFault) return;
  loaded = address;
  if (!address) {
    $("plan").removeAttribute("href");
    choose({ planFault: null });
    return;
  }
  const picture = new Image();
  picture.onload = () => {
    if (address !== loaded) return;
    set($("plan"), { href: address });
    set($("ground"), { class: kindOf(picture) });
    choose({ planFault: null });
  };
  picture.onerror = () => {
    if (address === loaded) choose({ planFault: "The floor plan is not shown: its picture could not be loaded." });
  };
  picture.src = address;
}

function gridLines() {
  const { width, height } = ui.frame;
  const step = roundLength(150);
  const [[west, north], [east, south]] = [metres([0, 0]), metres([width, height])];
  const ticks = (low, high) => Array.from({ length: (high - low) / step + 1 },
    (_, n) => +((Math.ceil(low / step) + n) * step).toPrecision(12));
  return [
    ...ticks(west, east).flatMap((own) => {
      const [x] = pixels([own, 0]);
      return [svg("line", { x1: x, x2: x, y2: height }), svg("text", { x: x + 4, y: 13 }, own)];
    }),
    ...ticks(south, north).flatMap((own) => {
      const [, y] = pixels([0, own]);
      const label = y > 30 && y < height - 30 ? [svg("text", { x: 4, y: y - 4 }, own)] : [];
      return [svg("line", { y1: y, y2: y, x2: width }), ...label];
    }),
  ];
}

function draw() {
  const hasPlan = Boolean(state.floor_plan) && !ui.planFault;
  $("grid").replaceChildren(...(hasPlan ? [] : gridLines()));
  $("ground").toggleAttribute("hidden", !hasPlan);
  if (hasPlan) {
    const [west, south, east, north] = state.floor_plan;
    const [[x, y], [right, bottom]] = [pixels([west, north]), pixels([east, south])];
    for (const id of ["sheet", "plan"]) set($(id), { x, y, width: right - x, height: bottom - y });
  }
  const length = roundLength(110);
  write($("scale"), `${length} m`);
  $("scale").style.width = `${length * ui.frame.scale}px`;
}

watch("floor_plan floor_plan_version connections", loadPlan);
watch("frame floor_plan planFault", draw);
