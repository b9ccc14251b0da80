import type { Command, Option } from "commander";
import { withRoot } from "../options.js";
import { type ConfigPlace, configPath, readConfig, usualConfigPath } from "./file.js";
import { keyOf, requirePresent } from "./values.js";

const SERVING = ["up", "serve"];

/** What other commands take from the file, if they have the option. Their --host, for one, means something else. */
const SHARED = ["root", "qemu-user", "secret-key"];

/** Has every command read the configuration file, whose keys are the options of the serving commands. */
export function addConfiguration(virtbus: Command): void {
  const serving = (): Command[] => virtbus.commands.filter((command) => SERVING.includes(command.name()));
  const known = (): Option[] => serving().flatMap(({ options }) => options);

  const check = withRoot(
    virtbus.command("config").description("work with the configuration file").command("check"),
  )
    .description("say what is wrong with the configuration file")
    .argument("[file]", "the file (default: the one that 'virtbus up' would read)")
    .action(async (file: string | undefined, place: ConfigPlace) => {
      const path = configPath({ ...place, config: file ?? place.config });
      if (path === undefined)
        return console.log(`There is no ${usualConfigPath(place)}, so the defaults hold.`);
      const keys = (await readConfig(path, known(), requirePresent)).map(({ key }) => key);
      console.log(`${path} is valid. It sets ${keys.join(", ") || "nothing"}.`);
    });

  virtbus.hook("preAction", async (_, command) => {
    const options = new Map(command.options.map((option) => [keyOf(option), option]));
    const path = options.has("config") && command !== check ? configPath(command.opts()) : undefined;
    if (path === undefined) return;
    for (const { key, value } of await readConfig(path, known())) {
      const name = options.get(key)?.attributeName();
      if (name === undefined || value === undefined || command.getOptionValueSource(name) === "cli") continue;
      // $VIRTBUS_ROOT arrives as the option's default, and wins as the flag does.
      if (key === "root" && command.getOptionValue(name) !== undefined) continue;
      if (serving().includes(command) || SHARED.includes(key))
        command.setOptionValueWithSource(name, value, "config");
    }
  });
}
