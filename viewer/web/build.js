// Makes `dist` from `app` and `console`. With --check, it only tells whether `dist` is as it would be made.

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { relative, resolve } from "node:path";
import process from "node:process";
import { build } from "esbuild";

/** xterm.js makes `style` elements and attributes, which the page's policy forbids. This has it use the CSSOM instead. */
const withoutInlineStyles = {
  name: "without-inline-styles",
  setup(bundler) {
    bundler.onLoad({ filter: /xterm\.mjs$/ }, ({ path }) => {
      let source = readFileSync(path, "utf8");
      source = replaceExactly(source, 3, /[\w.]+\.createElement\("style"\)/g, "createStyleElement()");
      source = replaceExactly(source, 1, /(\w+)\.setAttribute\("style",/g, "$1.style.cssText=(");
      return {
        contents: `import { createStyleElement } from ${JSON.stringify(resolve("app/terminal/styles.ts"))};${source}`,
      };
    });
  },
};

function replaceExactly(source, count, pattern, replacement) {
  if (source.match(pattern)?.length !== count) throw new Error(`xterm.js has changed; adapt ${pattern} in build.js`);
  return source.replace(pattern, replacement);
}

const options = {
  outdir: "dist",
  bundle: true,
  minify: true,
  target: "es2022",
  legalComments: "none",
  banner: { js: "// Farhand's browser viewer. The licences of the libraries in it are in notices.txt." },
  metafile: true,
  write: false,
};
const bundles = await Promise.all([
  build({
    ...options,
    entryPoints: { viewer: "app/main.ts", worker: "app/screen/worker.ts", express: "app/express/worker.ts" },
  }),
  build({
    ...options,
    entryPoints: { terminal: "app/terminal/emulator.ts" },
    format: "esm",
    loader: { ".css": "text" },
    plugins: [withoutInlineStyles],
  }),
  build({
    ...options,
    entryPoints: { console: "console/main.ts" },
    banner: { js: "// Farhand's fleet console." },
  }),
]);
const outputFiles = bundles.flatMap((bundle) => bundle.outputFiles);
const inputs = bundles.flatMap((bundle) => Object.keys(bundle.metafile.inputs));

const folders = inputs.flatMap((path) => /^node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
const notices = [...new Set(folders)].sort().map((folder) => {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  const licence = readdirSync(folder).find((file) => file.startsWith("LICENSE"));
  return `${name} ${version}\n\n${readFileSync(`${folder}/${licence}`, "utf8").replaceAll("\r", "").trim()}\n`;
});

const files = outputFiles.map(({ path, text }) => [relative(".", path), text]);
files.push(["dist/notices.txt", ["The browser viewer includes these libraries.\n", ...notices].join("\n----\n\n")]);
for (const [path, text] of files) {
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (readFileSync(path, "utf8") !== text) {
    process.stderr.write(`viewer/web/${path} is stale; run \`cargo xtask web\`, and commit it\n`);
    process.exitCode = 1;
  }
}
