// The worker that decodes and paints, so that the page's thread stays free for input and for timing what arrives.

import { Decoder } from "./decoder";
import { BrowserCodecs, VideoError } from "./lossy";

/** First the canvas, and then each update. */
export type ToWorker = OffscreenCanvas | Uint8Array<ArrayBuffer>;
export interface Painted {
  size: [number, number];
  isExact: boolean;
  hadVideo: boolean;
}
export type FromWorker = Painted | { error: string; isVideo: boolean };

const decoder = new Decoder(new BrowserCodecs());
let context: OffscreenCanvasRenderingContext2D | null = null;
let queue = Promise.resolve();

async function paint(update: Uint8Array<ArrayBuffer>): Promise<FromWorker> {
  const damage = await decoder.apply(update);
  const { width, height, pixels } = decoder.picture;
  if (!context) throw new Error("this browser has no canvas to spare");

  if (context.canvas.width !== width || context.canvas.height !== height) {
    Object.assign(context.canvas, { width, height });
  }

  const image = new ImageData(new Uint8ClampedArray(pixels.buffer), width, height);
  for (const area of damage) context.putImageData(image, 0, 0, area.x, area.y, area.width, area.height);
  return { size: [width, height], isExact: decoder.isExact, hadVideo: decoder.hadVideo };
}

function describe(error: unknown): FromWorker {
  return { error: error instanceof Error ? error.message : String(error), isVideo: error instanceof VideoError };
}

onmessage = ({ data }: MessageEvent<ToWorker>) => {
  if (data instanceof OffscreenCanvas) context = data.getContext("2d", { alpha: false });
  else queue = queue.then(async () => postMessage(await paint(data).catch(describe)));
};
