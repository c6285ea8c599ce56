// Limits how often the page is updated.

const PAUSE_MS = 30;

/**
 * Returns a function that runs `work` at once, and after that at most once in each pause, with the newest value. A host
 * can send messages much faster than a page can show them.
 */
export function throttle<T = void>(signal: AbortSignal, work: (value: T) => void): (value: T) => void {
  let isPaused = false;
  let waiting: T[] = [];

  const run = () => {
    isPaused = waiting.length > 0 && !signal.aborted;
    if (!isPaused) return;
    setTimeout(run, PAUSE_MS);
    for (const value of waiting.splice(0)) work(value);
  };

  return (value) => {
    waiting = [value];
    if (!isPaused) run();
  };
}
