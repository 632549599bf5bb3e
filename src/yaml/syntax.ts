// The syntax tree of one object, which tells where each of its parts is written.
import { Composer, type CST, Lexer, Parser } from 'yaml';
import { type Range, UnreadableYaml } from './outline.ts';

const LENIENT_STEPS = ['parseQuotedScalar', 'parseFlowCollection'] as const;

/** The private members of the lexer that are changed here. */
type LexerInternals = { indentNext: number } & Record<
  (typeof LENIENT_STEPS)[number],
  () => Generator<string, unknown>
>;

export interface Syntax {
  node: unknown;
  /** Adding this to a node's range gives its position in the file. */
  offset: number;
}

/** Parses one object's text. Aliases are not resolved, so they may refer to anchors outside the range. */
export function syntaxOf(text: string, { start, end }: Range): Syntax {
  // An item of a list begins in the middle of a line, and its other lines are indented to match.
  const margin = text[start] === '{' ? 0 : columnOf(text, start);
  const offset = start - margin;
  const tokens = tokensOf(' '.repeat(margin) + text.slice(start, end));
  const [document] = new Composer({ schema: 'failsafe', uniqueKeys: false }).compose(tokens);
  // Kubernetes needs no space before a comment.
  const error = document?.errors.find(({ message }) => !message.startsWith('Comments must be separated'));
  if (error) throw new UnreadableYaml(`broken YAML: ${error.message}`, offset + error.pos[0]);
  return { node: document?.contents, offset };
}

export function columnOf(text: string, offset: number): number {
  return offset - text.lastIndexOf('\n', offset) - 1;
}

function* tokensOf(text: string): Generator<CST.Token> {
  const lexer = new Lexer();
  ignoreIndentInsideDelimiters(lexer);
  const parser = new Parser();
  for (const lexeme of lexer.lex(text)) yield* parser.next(lexeme);
  yield* parser.end();
}

/**
 * Relaxes the lexer, which has no option for this. Go's parser accepts any indentation inside quotes or brackets, and
 * real charts rely on that.
 */
function ignoreIndentInsideDelimiters(lexer: object): void {
  if (!hasInternals(lexer)) throw new Error('the lexer of the yaml package has changed');
  for (const step of LENIENT_STEPS) {
    const strict = lexer[step];
    lexer[step] = function* () {
      const { indentNext } = lexer;
      lexer.indentNext = 0;
      const next = yield* strict.call(lexer);
      lexer.indentNext = indentNext;
      return next;
    };
  }
}

function hasInternals(lexer: object): lexer is LexerInternals {
  return ['indentNext', ...LENIENT_STEPS].every((member) => member in lexer);
}
