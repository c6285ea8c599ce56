// The entry point of the fleet console, which `farhand-viewer fleet console` serves on loopback.

import { find } from "../app/ui/dom";
import { Api } from "./api";
import { Context } from "./context";
import { Page } from "./page";
import { Store } from "./store";
import { storedToken, storeTokenFromAddress } from "./token";
import { Notice } from "./ui/notice";

const REFRESH_MS = 5000;

function main(): void {
  storeTokenFromAddress();

  const api = new Api(storedToken());
  const store = new Store(api);
  const notice = new Notice(find("div", "notice"));
  const page = new Page(new Context(api, store, notice));
  store.onChange = () => page.render();

  // Pasting a new link into this tab changes only the fragment, so the browser does not load the page again.
  addEventListener("hashchange", () => (storeTokenFromAddress() ? location.reload() : page.navigate()));
  addEventListener("keydown", (event) => page.handleKey(event));

  const refreshIfVisible = (): void => {
    if (!document.hidden) store.refreshIfIdle();
  };
  document.addEventListener("visibilitychange", refreshIfVisible);
  setInterval(refreshIfVisible, REFRESH_MS);

  page.navigate();
  store.refreshIfIdle();
}

main();
