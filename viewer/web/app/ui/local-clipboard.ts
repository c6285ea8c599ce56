// The browser's own clipboard. Only `askToRead` ever makes the browser show its prompt.

import { type ClipboardContent, isEmpty, textClip } from "../channels/clipboard";
import { fromUtf8, toUtf8 } from "../wire/bytes";
import type { Bytes } from "../wire/messages";

const TYPES = ["text/plain", "text/html", "image/png"];

/** Returns the permission to read and write at any time, or `undefined` in a browser that has no such permission. */
export async function permission(): Promise<PermissionState | undefined> {
  try {
    return isSecureContext
      ? (await navigator.permissions.query({ name: "clipboard-read" as PermissionName })).state
      : undefined;
  } catch {
    return undefined;
  }
}

/** Returns whether the user has allowed it. */
export async function askToRead(): Promise<boolean> {
  await navigator.clipboard.read().catch(() => undefined);
  return (await permission()) === "granted";
}

/** Reads the clipboard. Returns `undefined` unless the page has the permission and the focus. */
export async function read(): Promise<ClipboardContent | undefined> {
  if ((await permission()) !== "granted") return undefined;
  try {
    const [item] = await navigator.clipboard.read();
    const format = async (type?: string) => (type && item?.types.includes(type) ? item.getType(type) : undefined);
    const image = await format(item?.types.find((type) => type.startsWith("image/")));
    return [await bytesOf(await format("text/plain")), await bytesOf(await format("text/html")), await pngOf(image)];
  } catch {
    return undefined;
  }
}

/** Reads the content of a paste event. Call it during the event. */
export async function pasted(data: DataTransfer): Promise<ClipboardContent> {
  const text = toUtf8(data.getData("text/plain"));
  const html = toUtf8(data.getData("text/html"));
  return [text, html, await pngOf([...data.files].find(({ type }) => type.startsWith("image/")))];
}

/** Whether `write` could succeed at this moment. A page may always write for a few seconds after a key or a click. */
export async function mayWrite(): Promise<boolean> {
  const isActive = (navigator.userActivation as UserActivation | undefined)?.isActive ?? true;
  return isActive || (document.hasFocus() && (await permission()) === "granted");
}

/** Returns the part of `clip` that the browser has taken, or `undefined`. An empty one clears the clipboard. */
export async function write(clip: ClipboardContent): Promise<ClipboardContent | undefined> {
  const blobs = clip.map((part, index) => new Blob([part], { type: TYPES[index] })).filter(({ size }) => size > 0);
  try {
    if (isEmpty(clip)) await navigator.clipboard.writeText("");
    else
      await navigator.clipboard.write([new ClipboardItem(Object.fromEntries(blobs.map((blob) => [blob.type, blob])))]);
    return clip;
  } catch {
    const text = fromUtf8(clip[0]);
    return writeText(text) ? textClip(text) : undefined;
  }
}

/** Copies with `execCommand`, which needs no https, but works only for a few seconds after a key or a click. */
function writeText(text: string): boolean {
  const supply = (event: ClipboardEvent) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };

  document.addEventListener("copy", supply);
  // eslint-disable-next-line @typescript-eslint/no-deprecated
  const isCopied = document.execCommand("copy");
  document.removeEventListener("copy", supply);
  return isCopied;
}

async function bytesOf(blob: Blob | undefined): Promise<Bytes> {
  return new Uint8Array((await blob?.arrayBuffer()) ?? []);
}

/** Converts an image to PNG. The result is empty if the browser cannot decode it. */
async function pngOf(image: Blob | undefined): Promise<Bytes> {
  if (!image || image.type === "image/png") return bytesOf(image);
  try {
    const bitmap = await createImageBitmap(image);
    const canvas = new OffscreenCanvas(bitmap.width, bitmap.height);
    canvas.getContext("bitmaprenderer")?.transferFromImageBitmap(bitmap);
    return await bytesOf(await canvas.convertToBlob());
  } catch {
    return new Uint8Array();
  }
}
