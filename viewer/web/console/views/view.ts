// What the page needs from each of its views.

import type { Fleet } from "../model/types";

export interface View {
  /** The view's fragment in the address. It also names the view's link and icon. */
  readonly name: "hosts" | "people" | "grants" | "invitations" | "log" | "updates";
  readonly element: HTMLElement;

  /** Called when the user opens the view. */
  enter?(): void;

  /** Called when the view is opened, and after each refresh while it is open. */
  render(fleet: Fleet): void;
}
