// One value that is loaded from the API, with the state of its loading.

import { toError } from "./api";

export class Resource<Value> {
  /** The latest value. It stays when a later load fails. */
  value: Value | null = null;
  error: Error | null = null;
  isLoading = false;
  private latestLoad = 0;

  constructor(
    private readonly fetchValue: () => Promise<Value>,
    private readonly onChange: () => void,
  ) {}

  /** Loads the value. The answer is dropped if another load has started since, because it may be out of date. */
  async load(): Promise<void> {
    const load = ++this.latestLoad;
    this.isLoading = true;

    const outcome = await this.fetchValue().then(
      (value) => ({ value }),
      (thrown: unknown) => toError(thrown),
    );
    if (load !== this.latestLoad) return;

    if (outcome instanceof Error) {
      this.error = outcome;
    } else {
      this.value = outcome.value;
      this.error = null;
    }
    this.isLoading = false;
    this.onChange();
  }
}
