// Prints a subcommand's result in the format that `-o` asks for.
import { dump } from 'js-yaml';

import { printable, toJson } from '../basics/text.ts';
import { TextPage } from '../inspect/page.ts';
import type { Environment } from './usage.ts';

export type OutputFormat = 'wide' | 'json' | 'yaml' | undefined;

const CLEAR_SCREEN = '\u001b[H\u001b[2J';

export class Output {
  private last: string | undefined;

  constructor(
    private readonly format: OutputFormat,
    private readonly env: Environment,
  ) {}

  print(result: object, show: (page: TextPage) => void): void {
    process.stdout.write(this.render(result, show, Date.now()));
  }

  /** Prints the result again if it has changed. On a terminal it replaces the last one, and otherwise it follows it. */
  refresh(result: object, show: (page: TextPage) => void): void {
    const text = this.render(result, show);
    if (text === this.last) return;
    const separator = { json: '', yaml: '---\n', wide: '\n' }[this.format ?? 'wide'];
    const redraws = process.stdout.isTTY && separator === '\n';
    process.stdout.write((redraws ? CLEAR_SCREEN : this.last === undefined ? '' : separator) + text);
    this.last = text;
  }

  private render(result: object, show: (page: TextPage) => void, now?: number): string {
    if (this.format === 'json' || this.format === 'yaml') {
      const json = `${toJson(result, 2)}\n`;
      const text = this.format === 'json' ? json : dump(JSON.parse(json), { lineWidth: -1 });
      return text.replace(/[^\n]+/g, printable);
    }
    const { isTTY, columns } = process.stdout;
    const colour = isTTY && !this.env.NO_COLOR && this.env.TERM !== 'dumb';
    const page = new TextPage({
      width: isTTY && columns > 0 ? columns : undefined,
      colour,
      wide: this.format === 'wide',
      now,
    });
    show(page);
    return page.toString();
  }
}
