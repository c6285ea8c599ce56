// English plurals.

/** Returns a count with its noun, as in "1 second" and "5,000 steps". */
export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${count.toLocaleString("en")} ${count === 1 ? noun : nouns}`;
}
