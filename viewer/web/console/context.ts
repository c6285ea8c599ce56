// What every view and dialog works with.

import { type Api, toError } from "./api";
import type { Change, ChangeResult } from "./model/types";
import type { Store } from "./store";
import type { Notice } from "./ui/notice";

export class Context {
  constructor(
    readonly api: Api,
    readonly store: Store,
    readonly notice: Notice,
  ) {}

  /** Changes the fleet, shows the new state, and reports the result. */
  async change(change: Change): Promise<ChangeResult> {
    const result = await this.api.change(change);
    await this.store.refresh();
    this.notice.showMessage(result.message);
    return result;
  }

  /** Does the work, and shows its error if it fails. */
  async attempt(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (thrown) {
      this.notice.showError(toError(thrown).message);
    }
  }
}
