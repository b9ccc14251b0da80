import type { Command, Option } from "commander";
import { placeholderOf } from "../options.js";

/** Words with their descriptions, or the kind of path that the shell is to offer. */
export type Completion = "file" | "dir" | [word: string, description: string][];

function valuesOf(placeholder: string, choices: readonly string[] = []): Completion {
  return placeholder === "file" || placeholder === "dir"
    ? placeholder
    : choices.map((choice) => [choice, ""]);
}

const valuesOfOption = (option: Option): Completion => valuesOf(placeholderOf(option), option.argChoices);

/** What may follow `before`, the words after the program's name. `current` is the word that is being typed. */
export function completionOf(program: Command, before: string[], current: string): Completion {
  let command = program;
  let position = 0;
  let awaiting: Option | undefined;
  const optionNamed = (flag: string | undefined): Option | undefined =>
    command.options.find(({ long, short }) => flag !== undefined && [long, short].includes(flag));
  for (const word of before) {
    const below = command.commands.find((each) => [each.name(), ...each.aliases()].includes(word));
    // bash makes three words of --option=value.
    if (awaiting) awaiting = word === "=" ? awaiting : undefined;
    else if (word.startsWith("-")) awaiting = optionNamed(word)?.required ? optionNamed(word) : undefined;
    else if (below) command = below;
    else if (word !== "help" || command.commands.length === 0) position++;
  }
  if (awaiting) return valuesOfOption(awaiting);

  const help = command.createHelp();
  const joined = optionNamed(/^(--[^=]+)=/.exec(current)?.[1]);
  if (joined) return (joined.argChoices ?? []).map((choice) => [`${joined.long}=${choice}`, ""]);
  if (current.startsWith("-"))
    return help.visibleOptions(command).map(({ long, flags, description }) => [long ?? flags, description]);
  if (command.commands.length > 0)
    return position > 0 ? [] : help.visibleCommands(command).map((each) => [each.name(), each.description()]);
  const argument = command.registeredArguments.find(
    ({ variadic }, at) => at === position || (variadic && at < position),
  );
  return argument ? valuesOf(argument.name(), argument.argChoices) : [];
}
