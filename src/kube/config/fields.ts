// Reads YAML or JSON field by field. Only the fields that are read are validated. No message quotes a value, because it
// may be a secret.
import { CORE_SCHEMA, load, type Mark, Type, types, YAMLException } from 'js-yaml';
import { isRecord } from '../../basics/text.ts';
import { BadClusterConfig } from './config.ts';

// js-yaml exports these, but its type declarations lack them.
declare module 'js-yaml' {
  export const types: Record<'merge' | 'binary', Type>;
}

// As in Go, a date stays a string, and a custom tag is ignored.
const ANY_TAG = (['scalar', 'sequence', 'mapping'] as const).map(
  (kind) => new Type('!', { kind, multi: true }),
);
const SCHEMA = CORE_SCHEMA.extend({ implicit: [types.merge], explicit: [types.binary, ...ANY_TAG] });

export class ConfigFields {
  private constructor(
    private readonly values: Record<string, unknown>,
    private readonly origin: string,
    private readonly path: string,
    private readonly keysFromFlags: readonly string[] = [],
  ) {}

  /** If a key is repeated, the last one counts. `origin` names the text in messages. */
  static parse(text: string, origin: string): ConfigFields {
    let values: unknown;
    try {
      values = load(firstDocumentOf(text), { schema: SCHEMA, json: true }) ?? {};
    } catch (error) {
      // The parser's own message quotes the text, which holds tokens.
      const mark: Mark | undefined = error instanceof YAMLException ? error.mark : undefined;
      const place = mark ? ` near line ${mark.line + 1}` : '';
      throw new BadClusterConfig(`${origin} is not valid YAML or JSON${place}; correct it`);
    }
    if (isRecord(values)) return new ConfigFields(values, origin, '');
    throw new BadClusterConfig(`${origin} is not a YAML or JSON mapping; correct it`);
  }

  static readonly NONE = new ConfigFields({}, '', '');

  get keys(): string[] {
    return Object.keys(this.values);
  }

  /** Lays the values of flags over these fields. Undefined leaves a field as it is, and null removes it. */
  withFlags(flags: Record<string, unknown>): ConfigFields {
    const given = Object.fromEntries(Object.entries(flags).filter(([, value]) => value !== undefined));
    return new ConfigFields({ ...this.values, ...given }, this.origin, this.path, Object.keys(given));
  }

  has(key: string): boolean {
    return this.raw(key) !== undefined;
  }

  /** Returns the field's value, or undefined if it is absent or null. */
  raw(key: string): unknown {
    return Object.hasOwn(this.values, key) ? (this.values[key] ?? undefined) : undefined;
  }

  /** Returns an empty string if the field is absent. */
  text(key: string): string {
    return this.asText(this.raw(key), key);
  }

  texts(key: string): string[] {
    return this.list(key).map((item, index) => this.asText(item, `${key}[${index}]`));
  }

  flag(key: string): boolean {
    const value = this.raw(key) ?? false;
    if (typeof value === 'boolean') return value;
    // Go reads YAML 1.1, which has more words for a boolean.
    if (typeof value === 'string' && /^(y|yes|on)$/i.test(value)) return true;
    if (typeof value === 'string' && /^(n|no|off|false|)$/i.test(value)) return false;
    throw this.wrong(key, 'must be true or false, without quotes');
  }

  section(key: string): ConfigFields {
    return this.asSection(this.raw(key), key);
  }

  sections(key: string): ConfigFields[] {
    return this.list(key).map((item, index) => this.asSection(item, `${key}[${index}]`));
  }

  nameOf(key: string): string {
    if (this.keysFromFlags.includes(key) || this.origin === '')
      return `--${key.replace('as-groups', 'as-group')}`;
    return `${this.path}${key} in ${this.origin}`;
  }

  wrong(key: string, complaint: string): BadClusterConfig {
    return new BadClusterConfig(`${this.nameOf(key)} ${complaint}`);
  }

  private list(key: string): unknown[] {
    const value = this.raw(key) ?? [];
    if (Array.isArray(value)) return value;
    if (isRecord(value) && Object.keys(value).length === 0) return [];
    throw this.wrong(key, 'must be a list');
  }

  private asSection(value: unknown, key: string): ConfigFields {
    const values = value ?? {};
    if (isRecord(values)) return new ConfigFields(values, this.origin, `${this.path}${key}.`);
    throw this.wrong(key, 'must be a mapping');
  }

  private asText(value: unknown, key: string): string {
    if (value === undefined || value === null) return '';
    if (typeof value === 'number' || typeof value === 'boolean') return String(value);
    const text = value instanceof Uint8Array ? Buffer.from(value).toString() : value;
    if (typeof text !== 'string') throw this.wrong(key, 'must be a string');
    if (/[\0\p{Surrogate}]/u.test(text)) throw this.wrong(key, 'has a character that is not text; remove it');
    return text;
  }
}

// Go reads only the first YAML document, so errors in the others must not matter.
function firstDocumentOf(text: string): string {
  const start = text.search(/^[ \t]*[^\s#%]/m);
  const markers = [...text.matchAll(/^(---|\.\.\.)(?!\S)/gm)];
  return text.slice(0, markers.find(({ index }) => index > start)?.index);
}
