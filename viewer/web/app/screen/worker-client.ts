// Hands a session's updates to the worker, and tells the host how far that has got.

import type { Connection } from "../wire/connection";
import { because, Ended } from "../wire/ending";
import type { FromWorker, Painted, ToWorker } from "./worker";

/** A host that keeps to the protocol waits for the decoder long before this. */
const MAX_WAITING = { bytes: 128 << 20, updates: 256 };

interface TrustedTypes {
  createPolicy(name: string, rules: { createScriptURL(): string }): { createScriptURL(url: string): string };
}

/** The one script that the page's policy lets it load. */
const WORKER =
  (globalThis as { trustedTypes?: TrustedTypes }).trustedTypes
    ?.createPolicy("worker", { createScriptURL: () => "worker.js" })
    .createScriptURL("") ?? "worker.js";

export interface FeedHooks {
  onPicture(painted: Painted): void;
  /** H.264 does not work here after all. The session then ends as if broken, and can be resumed without it. */
  onVideoTrouble(): void;
}

export function feed(connection: Connection, canvas: HTMLCanvasElement, hooks: FeedHooks): void {
  const worker = new Worker(WORKER);
  const post = (message: ToWorker, part: Transferable) => worker.postMessage(message, [part]);
  const [surface, waiting] = [canvas.transferControlToOffscreen(), [] as number[]];
  let decoded = 0;
  post(surface, surface);
  connection.onBytes("picture", (update) => {
    waiting.push(update.length);
    if (waiting.length > MAX_WAITING.updates || waiting.reduce((a, b) => a + b) > MAX_WAITING.bytes) {
      throw because("out-of-order", "more pictures than were asked for");
    }
    post(update, update.buffer);
  });
  worker.onmessage = ({ data }: MessageEvent<FromWorker>) => {
    if ("error" in data) {
      if (data.isVideo) hooks.onVideoTrouble();
      connection.close(data.isVideo ? new Ended({ reason: "stalled" }) : because("malformed", data.error));
    } else if (!connection.signal.aborted) {
      waiting.shift();
      connection.send("screen", { decoded: ++decoded });
      hooks.onPicture(data);
    }
  };
  worker.onerror = () => connection.close(because("failed", "The page's decoder did not start. Reload the page."));
  connection.onEnd(() => worker.terminate());
}
