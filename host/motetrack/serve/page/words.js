// Numbers, times and names, as a reader sees them.
import { state } from "./state.js";

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.replace(/^[a-z]+(?= )/, (word) => word[0].toUpperCase() + word.slice(1));
export const shorten = (name) => (name.length > 20 ? `${name.slice(0, 9)}…${name.slice(-10)}` : name);

export function nameOf(track, among = 1) {
  return track.target ?? (Math.max(state.most_tracks, among) > 1 ? `track ${track.track}` : "target");
}

export function stopwatch(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (number) => String(number).padStart(2, "0");
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole < 86400) return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
  return `${Math.floor(whole / 86400)} d ${Math.floor(whole / 3600) % 24} h`;
}

export const ago = (seconds) => `${duration(seconds).split(" ", 2).join(" ")} ago`;

const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

export function moment(seconds) {
  const date = new Date(1000 * seconds);
  const day = DAY.format(date);
  return day === DAY.format(new Date()) ? TIME.format(date) : `${day}, ${TIME.format(date)}`;
}

export function valueText(value) {
  if (value === null || value === undefined) return "";
  return typeof value === "object" ? JSON.stringify(value).replaceAll(",", ", ") : String(value);
}

export const editName = ({ key, node }) => (node === null ? key : `${node}: ${key}`);
export const editValue = (value) => valueText(value) || "not set";
