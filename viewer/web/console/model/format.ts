// Turns times, messages and lists into text, and typed text into lists.

import { plural } from "../../app/plural";

const UNITS = [
  { name: "day", ms: 86_400_000 },
  { name: "hour", ms: 3_600_000 },
  { name: "minute", ms: 60_000 },
] as const;

/** Returns a time's distance from `now`, as in "3 hours ago" and "in 2 days". */
export function formatRelative(time: string, now: number): string {
  const offset = Date.parse(time) - now;
  if (Number.isNaN(offset)) return time;

  const distance = Math.abs(offset);
  const unit = UNITS.find(({ ms }) => distance >= ms);
  if (!unit) return offset > 5000 ? "in under a minute" : "just now";

  const amount = plural(Math.round(distance / unit.ms), unit.name);
  return offset > 0 ? `in ${amount}` : `${amount} ago`;
}

/** Returns a time in the local zone, as in "2027-01-02 16:04:05". */
export function formatLocal(time: string): string {
  const date = new Date(time);
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  if (Number.isNaN(shifted.getTime())) return time;
  return shifted.toISOString().slice(0, 19).replace("T", " ");
}

export function hasExpired(time: string | null, now: number): boolean {
  return time !== null && Date.parse(time) <= now;
}

export function formatCount(count: number): string {
  return count.toLocaleString("en");
}

/** Capitalises an error's first word. It leaves alone what may be a name, an address or a command. */
export function sentence(text: string): string {
  return text.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
}

/** Splits a typed list at commas and spaces, and drops repeats. */
export function parseList(text: string): string[] {
  return [...new Set(text.split(/[\s,]+/).filter((word) => word !== ""))];
}

/** Quotes a word for a POSIX shell. */
export function shellQuote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

/** Decodes a plan's file, which can be UTF-8, or UTF-16 with a byte order mark. */
export function decodeText(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  return new TextDecoder().decode(bytes);
}
