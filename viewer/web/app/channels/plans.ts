// Reads plan files and variables, and parses the host's reports on a running plan.

import * as v from "valibot";

const Step = v.object({
  path: v.string(),
  command: v.string(),
  status: v.picklist(["ok", "failed", "skipped"]),
  error: v.optional(v.string()),
  ms: v.number(),
});
const Outcome = v.object({ ok: v.boolean(), error: v.optional(v.string()) });

const MAX_FIELDS = 64;

export interface StepRow {
  title: string;
  status: v.InferOutput<typeof Step>["status"];
  /** Its error, or its value as the host wrote it. */
  more: string;
  ms: number;
}

export function parseStep(json: string): StepRow {
  const fields = fieldsOf(json);
  const { path, command, status, error, ms } = parseFields(Step, fields);
  const value = fields.get("value") ?? "null";
  const shownValue = value === "null" ? "" : value;
  const more = error === undefined ? shownValue : adaptAdvice(error);
  return { title: `${path}  ${command}`, status, more, ms };
}

export function parseOutcome(json: string): v.InferOutput<typeof Outcome> {
  return parseFields(Outcome, fieldsOf(json));
}

/** Rewrites the host's advice on an unset variable, so that it names this page's field and not a command-line flag. */
export function adaptAdvice(error: string): string {
  return error
    .replaceAll("has no value; set it with --var", "has no value; set it under Variables")
    .replace(/(has no value; set it in an earlier step)(, or with --var)?/g, "$1, or under Variables");
}

/**
 * The JSON text of each field of an object. Values are left as text: a parsed number loses digits beyond 2⁵³, and a
 * parsed list can take fifty times its size in memory.
 */
function fieldsOf(json: string): Map<string, string> {
  const fields = new Map<string, string>();
  let nameStart = 0;
  let colon = -1;
  let depth = 0;
  let count = 0;
  let isQuoted = false;

  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') {
      isQuoted = !isQuoted;
    } else if (isQuoted) {
      if (character === "\\") at++;
    } else if (character === "[" || character === "{") {
      if (++depth === 1) nameStart = at + 1;
    } else if (character === ":" && depth === 1) {
      colon = at;
    } else if (character === "," || character === "]" || character === "}") {
      if (depth === 1) {
        if (++count > MAX_FIELDS) throw new Error("A plan's report has too many fields.");

        const name = json.slice(nameStart, colon).trim().slice(1, -1);
        if (colon > nameStart) fields.set(name, json.slice(colon + 1, at).trim());
        nameStart = at + 1;
      }
      if (character !== ",") depth--;
    }
  }

  if (depth !== 0) throw new Error("A plan's report is cut short.");
  return fields;
}

/** Parses the fields that `schema` has, none of which is a list or an object. */
function parseFields<S extends typeof Step | typeof Outcome>(schema: S, fields: Map<string, string>): v.InferOutput<S> {
  const wanted = [...fields].filter(([name, text]) => Object.hasOwn(schema.entries, name) && !/^[[{]/.test(text));
  return v.parse(schema, Object.fromEntries(wanted.map(([name, text]) => [name, JSON.parse(text) as unknown])));
}

/**
 * A JSON object from lines of NAME=VALUE. A value is JSON if it reads as JSON, and text otherwise.
 * It is passed on as it was written, so that a long number keeps its digits.
 */
export function variablesToJson(lines: string): string {
  const fields: string[] = [];
  for (const line of lines.split(/\r?\n/)) {
    if (!line.trim()) continue;

    const [, name = "", value = ""] = /^\s*([^=]*?)\s*=\s*(.*?)\s*$/.exec(line) ?? [];
    if (!name) throw new Error(`“${line}” is no variable. Write it as NAME=VALUE.`);
    fields.push(`${JSON.stringify(name)}:${isJson(value) ? value : JSON.stringify(value)}`);
  }
  return `{${fields.join()}}`;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Decodes a text file in UTF-8 or UTF-16, with or without a byte order mark. */
export function readText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  let encoding = "utf-8";
  if (first === 0xff || second === 0) encoding = "utf-16le";
  else if (first === 0xfe || first === 0) encoding = "utf-16be";

  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error("That file is not text in UTF-8 or UTF-16. Save it as UTF-8.");
  }
}
