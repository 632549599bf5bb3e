// Shell completion. kubectl asks for it by running `kubectl_complete-csi_capacity WORD...`, and the scripts below by
// running `csi-capacity __complete WORD...`. The last word is the one to complete, and it may be empty.
import { basename } from 'node:path';
import { Argument, type Command } from 'commander';
import type { Environment } from './usage.ts';

// The answer has a line for each candidate, with a tab before its description. Its last line holds Cobra's directive:
// `:0` lets the shell offer files, `:4` does not, and `:6` also puts no space after the word.
const SCRIPTS: Record<string, string> = {
  bash: `_csi_capacity() {
  local line=\${COMP_LINE:0:COMP_POINT} words answer
  read -ra words <<<"$line"
  [[ $line == *[[:space:]] ]] && words+=('')
  COMPREPLY=()
  while IFS= read -r answer; do
    case $answer in
      :0) compopt -o default 2>/dev/null ;;
      :6) compopt -o nospace 2>/dev/null ;;
      :4) ;;
      *) COMPREPLY+=("\${answer%%$'\\t'*}") ;;
    esac
  done < <(csi-capacity __complete "\${words[@]:1}" 2>/dev/null)
}
complete -F _csi_capacity csi-capacity
`,
  zsh: `#compdef csi-capacity
_csi_capacity() {
  local -a answers suffix
  answers=("\${(@f)$(csi-capacity __complete "\${(@)words[2,CURRENT]}" 2>/dev/null)}")
  local directive=$answers[-1]
  answers=("\${(@)answers[1,-2]%%$'\\t'*}")
  compset -P '--*='
  [[ $directive == :0 ]] && { _files; return }
  [[ $directive == :6 ]] && suffix=(-S '')
  compadd "\${suffix[@]}" -a answers
}
compdef _csi_capacity csi-capacity
`,
  fish: `function __csi_capacity
  set -l word (commandline -ct)
  set -l answers (csi-capacity __complete (commandline -opc)[2..] "$word" 2>/dev/null)
  if test "$answers[-1]" = :0
    __fish_complete_path "$word"
  else
    set -l flag (string match -r -- '^--[^=]*=' "$word")
    string join \\n -- "$flag"$answers[..-2]
  end
end
complete -c csi-capacity -f -a '(__csi_capacity)'
`,
};

export function addCompletion(program: Command): void {
  program
    .command('completion')
    .description('print a script that makes your shell complete csi-capacity; kubectl needs none')
    .addArgument(new Argument('<shell>', 'bash, zsh or fish').choices(Object.keys(SCRIPTS)))
    .addHelpText('after', '\nExample:\n  source <(csi-capacity completion bash)')
    .action((shell: string) => void process.stdout.write(SCRIPTS[shell] ?? ''));
}

/** If the program was started to complete a word, this prints the candidates and resolves with true. */
export async function completeIfAsked(
  path: string,
  args: readonly string[],
  program: Command,
  env: Environment,
): Promise<boolean> {
  const words = basename(path).startsWith('kubectl_complete-')
    ? args
    : args[0] === '__complete'
      ? args.slice(1)
      : undefined;
  if (!words) return false;
  // This is loaded only now, so that the sidecar does not hold it in memory.
  const { completionsOf } = await import('./completion-candidates.ts');
  process.stdout.write(await completionsOf(words, program, env));
  return true;
}
