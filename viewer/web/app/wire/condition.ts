/** Lets code wait for a condition. Whoever may have changed it rings. */
export class Bell {
  #sleepers: (() => void)[] = [];

  ring(): void {
    for (const wake of this.#sleepers.splice(0)) wake();
  }

  async until(condition: () => boolean): Promise<void> {
    while (!condition()) await new Promise<void>((wake) => this.#sleepers.push(wake));
  }
}

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((wake) => setTimeout(wake, milliseconds));
}
