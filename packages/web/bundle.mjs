// Makes the files that the gateway serves as the web console.
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const outdir = "../../dist/web";

rmSync(outdir, { recursive: true, force: true });
cpSync("static", outdir, { recursive: true });
const { metafile } = await build({
  entryPoints: { console: "dist/main.js", styles: "styles/index.css" },
  outdir,
  bundle: true,
  // The terminal and the screen are loaded when they are first opened.
  splitting: true,
  format: "esm",
  minify: true,
  metafile: true,
  logLevel: "warning",
});

// The libraries' licences ask to be passed on with their code.
const folders = Object.keys(metafile.inputs).flatMap(
  (path) => path.match(/.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
);
const notices = [...new Set(folders)].sort().map((folder) => {
  const read = (file) => readFileSync(`${folder}/${file}`, "utf8");
  const { name, version } = JSON.parse(read("package.json"));
  const files = readdirSync(folder).filter((file) => /^licen[cs]e/i.test(file));
  return [`== ${name} ${version} ==`, ...files.map(read)].join("\n\n");
});
writeFileSync(`${outdir}/licenses.txt`, notices.join("\n\n"));
