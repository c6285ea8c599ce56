// The names that downloaded files get in a ZIP file.

import { equalBytes } from "@noble/curves/utils.js";
import { fromUtf8, toUtf8 } from "../wire/bytes";
import { keyOf, SLASH } from "./job";

/** On Windows these would lead out of the folder that is unpacked, or into another file. */
const UNSAFE = /[\\:\0]/g;

export interface ArchiveName {
  path: string;
  /** Whether its last name is not the host's. */
  isRenamed: boolean;
}

/** Returns a function that gives each of `paths` a safe and unique name. A name that is safe already is kept. */
export function archiveNames(paths: Uint8Array[]): (path: Uint8Array) => ArchiveName {
  const taken = new Set(paths.map(keyOf));
  const names = new Map<string, ArchiveName>();
  const lastNumbers = new Map<string, number>();

  const freeName = (folderKey: string, wanted: string): string => {
    for (let number = (lastNumbers.get(folderKey + wanted) ?? 0) + 1; ; number++) {
      const name = number === 1 ? wanted : wanted.replace(/(?!^)(\.[^.]*)?$/, ` (${number})$1`);
      const key = folderKey + keyOf(toUtf8(name));
      if (taken.has(key)) continue;

      taken.add(key);
      lastNumbers.set(folderKey + wanted, number);
      return name;
    }
  };

  const nameOf = (path: Uint8Array): ArchiveName => {
    const known = names.get(keyOf(path));
    if (known) return known;

    const slash = path.lastIndexOf(SLASH);
    const folder = slash < 0 ? "" : `${nameOf(path.subarray(0, slash)).path}/`;
    const last = path.subarray(slash + 1);

    // Bytes that are not UTF-8 are replaced too.
    const safe = fromUtf8(last).replace(UNSAFE, "_");
    const isRenamed = !equalBytes(toUtf8(safe), last);
    const name = { path: folder + (isRenamed ? freeName(keyOf(path.subarray(0, slash + 1)), safe) : safe), isRenamed };
    names.set(keyOf(path), name);
    return name;
  };

  return nameOf;
}
