const PAUSE_MS = 30;

/**
 * Lets `work` run at once, and after that only now and then, with the newest value. A host can say things much faster
 * than a page can show them.
 */
export function throttle<T = void>(signal: AbortSignal, work: (value: T) => void): (value: T) => void {
  let [isResting, waiting] = [false, [] as T[]];
  const run = () => {
    isResting = waiting.length > 0 && !signal.aborted;
    if (!isResting) return;
    setTimeout(run, PAUSE_MS);
    waiting.splice(0).forEach(work);
  };
  return (value) => {
    waiting = [value];
    if (!isResting) run();
  };
}
