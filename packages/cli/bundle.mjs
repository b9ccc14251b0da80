// Makes the files that the root package installs: the `virtbus` command, and the supervisor that it starts for containers.
import { rmSync } from "node:fs";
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

/** A library that our code loads with `import("NAME")` gets a file of its own, which costs nothing until then. */
const libraries = new Map();
const lazyLibraries = {
  name: "lazy-libraries",
  setup(bundler) {
    bundler.onResolve({ filter: /^[@\w]/ }, ({ kind, path, importer, resolveDir }) => {
      if (kind !== "dynamic-import" || /^(node:|@virtbus\/)/.test(path) || importer.includes("node_modules"))
        return;
      const file = `lib/${path.replace("@", "").replaceAll("/", "-")}`;
      libraries.set(file, { path, resolveDir });
      return { path: `./${file}.mjs`, external: true };
    });
  },
};

rmSync(`${settings.outdir}/lib`, { recursive: true, force: true });
await build({
  ...settings,
  entryPoints: { virtbus: "dist/main.js", "lxc-supervisor": "../lxc-driver/dist/lxc-supervisor.mjs" },
  plugins: [lazyLibraries],
});
for (const [file, { path, resolveDir }] of libraries) {
  // Of a CommonJS library, only the default export is there.
  await build({
    ...settings,
    absWorkingDir: resolveDir,
    outdir: `${import.meta.dirname}/${settings.outdir}`,
    entryPoints: { [file]: path },
    mainFields: ["module", "main"],
  });
}
