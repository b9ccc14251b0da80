// Makes the files that the root package installs: the `virtbus` command, and the programs that it starts beside guests.
import { chmodSync, copyFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { Script } from "node:vm";
import { build } from "esbuild";

const settings = {
  outdir: "../../dist",
  outExtension: { ".js": ".mjs" },
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node20",
  // It loads a native module of its own.
  external: ["koffi"],
  // The CommonJS packages in the bundle need a `require`.
  banner: {
    js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);',
  },
  logLevel: "warning",
};

/** A library that our code loads with `import("NAME")` or through a libraries.js gets a file of its own, which costs nothing until then. */
const libraries = new Map();
const lazyLibraries = {
  name: "lazy-libraries",
  setup(bundler) {
    bundler.onResolve({ filter: /^[@\w]/ }, ({ kind, path, importer, resolveDir }) => {
      const isLazy = kind === "dynamic-import" || importer.endsWith("/libraries.js");
      if (!isLazy || /^(node:|@virtbus\/)/.test(path) || importer.includes("node_modules")) return;
      const file = `lib/${path.replace("@", "").replaceAll("/", "-")}`;
      libraries.set(file, { path, resolveDir });
      return { path: `./${file}.cjs`, external: true };
    });
  },
};

rmSync(`${settings.outdir}/lib`, { recursive: true, force: true });
await build({
  ...settings,
  entryPoints: {
    "mount-helper": "../host/dist/user-files/mount-helper.mjs",
    "lxc-supervisor": "../lxc-driver/dist/lxc-supervisor.mjs",
    "lxc-initctl": "../lxc-driver/dist/lxc-initctl.mjs",
    fence: "../lockd/dist/fence.mjs",
    "lease-renewer": "../lockd/dist/lease-renewer.mjs",
  },
});

// Node 20 can keep the compiled form only of a script, so the command is one function that its launcher calls.
const { outputFiles } = await build({
  ...settings,
  entryPoints: ["dist/main.js"],
  plugins: [lazyLibraries],
  write: false,
  format: "cjs",
  banner: { js: '(function (require, launcherUrl) { "use strict"; const module = {};' },
  footer: { js: "return module.exports; })" },
  define: { "import.meta.url": "launcherUrl" },
  supported: { "dynamic-import": false },
});
// Comments and patterns are all that esbuild leaves beyond ASCII, where one character would double the text's memory.
const main = outputFiles[0].text.replace(
  /[\u0080-\uffff]/g,
  (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
);
writeFileSync(`${settings.outdir}/main.js`, main);
// V8 compiles a function when it is first called, so the modules are loaded once before the result is kept.
const script = new Script(main, { filename: "main.js" });
const launcher = pathToFileURL(`${settings.outdir}/virtbus.mjs`).href;
script.runInThisContext()(createRequire(launcher), launcher);
writeFileSync(`${settings.outdir}/main.js.cache`, script.createCachedData());
copyFileSync("launcher.mjs", `${settings.outdir}/virtbus.mjs`);
chmodSync(`${settings.outdir}/virtbus.mjs`, 0o755);

for (const [file, { path, resolveDir }] of libraries) {
  await build({
    ...settings,
    format: "cjs",
    outExtension: { ".js": ".cjs" },
    banner: {},
    absWorkingDir: resolveDir,
    outdir: `${import.meta.dirname}/${settings.outdir}`,
    entryPoints: { [file]: path },
    mainFields: ["module", "main"],
  });
}
