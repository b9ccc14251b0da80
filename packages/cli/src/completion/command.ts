import { Argument, type Command } from "commander";
import { completionOf } from "./candidates.js";

// Each asks the command itself, so an installed script stays right after an upgrade.
// The answer is a line that says "file", "dir" or "words", and then a line for each word: WORD, a tab, its description.
const SCRIPTS: Record<string, string> = {
  bash: `_virtbus() {
  local current=\${COMP_WORDS[COMP_CWORD]} lines
  [[ $current == = ]] && current=
  mapfile -t lines < <("\${COMP_WORDS[0]/#\\~/$HOME}" __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD-1}" "$current" 2>/dev/null)
  COMPREPLY=()
  case \${lines[0]} in
    file) compopt -o default ;;
    dir) compopt -o dirnames ;;
    *) lines=("\${lines[@]:1}"); COMPREPLY=("\${lines[@]%%$'\\t'*}") ;;
  esac
}
complete -F _virtbus virtbus`,

  zsh: `#compdef virtbus
_virtbus() {
  local -a lines
  lines=("\${(@f)$(\${~words[1]} __complete -- "\${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
  case $lines[1] in
    file) _files ;;
    dir) _files -/ ;;
    *) shift lines; lines=("\${(@)\${(@)lines//:/\\\\:}/$'\\t'/:}"); _describe virtbus lines ;;
  esac
}
if [[ $funcstack[1] == _virtbus ]]; then _virtbus "$@"; else compdef _virtbus virtbus; fi`,

  fish: `function __virtbus_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l lines ($words[1] __complete -- $words[2..] "$current" 2>/dev/null)
    switch "$lines[1]"
        case file
            __fish_complete_path "$current"
        case dir
            __fish_complete_directories "$current"
        case '*'
            string join \\n -- $lines[2..]
    end
end
complete -c virtbus -f -a '(__virtbus_complete)'`,
};

export function addCompletionCommand(virtbus: Command): void {
  virtbus
    .command("completion")
    .description("print a script with which a shell completes these commands")
    .addArgument(new Argument("<shell>", "the shell").choices(Object.keys(SCRIPTS)))
    .action((shell: string) => console.log(SCRIPTS[shell]));

  virtbus
    .command("__complete", { hidden: true })
    .description("print what may stand for the last of these words")
    .argument("[words...]")
    .action((words: string[]) => {
      const current = words.at(-1) ?? "";
      const found = completionOf(virtbus, words.slice(0, -1), current);
      if (typeof found === "string") return console.log(found);
      const lines = found.filter(([word]) => word.startsWith(current)).map((line) => line.join("\t"));
      console.log(["words", ...lines].join("\n"));
    });
}
