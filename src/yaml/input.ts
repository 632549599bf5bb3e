// This folder reads manifests as kubectl does, knows where each value is written, and edits their text in place.
//
// This file reads the files that hold the manifests, as text.
import { FatalError, messageOf } from '../basics/errors.ts';
import { encodingOf } from '../basics/text.ts';

export const MOST_MIB = 64;

export interface Input {
  name: string;
  open: () => AsyncIterable<Buffer>;
}

export interface TextFile {
  name: string;
  text: string;
}

export async function readInputs(inputs: Input[]): Promise<TextFile[]> {
  const files: TextFile[] = [];
  let bytesLeft = MOST_MIB * 2 ** 20;
  for (const { name, open } of inputs) {
    const chunks: Buffer[] = [];
    try {
      for await (const chunk of open()) {
        chunks.push(chunk);
        bytesLeft -= chunk.length;
        if (bytesLeft < 0) break;
      }
    } catch (error) {
      throw new FatalError(`cannot read ${name}: ${messageOf(error)}`);
    }
    if (bytesLeft < 0)
      throw new FatalError(`${name}: the input is over ${MOST_MIB} MiB; give only the manifests that matter`);
    files.push({ name, text: normalize(decode(name, Buffer.concat(chunks))) });
  }
  return files;
}

/** A byte that cannot be decoded is an error, because the output would have a different byte in its place. */
function decode(name: string, bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const text = new TextDecoder(encoding).decode(bytes);
    const line = text.slice(0, text.indexOf('\ufffd')).split('\n').length;
    throw new FatalError(`${name}:${line}: this is not ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
}

/**
 * Accepts what kubectl accepts but the parser does not: a lone carriage return as a line break, and a byte-order mark
 * at the start of each document.
 */
function normalize(text: string): string {
  return (text.includes('\n') ? text : text.replaceAll('\r', '\n')).replace(/^\ufeff/gm, '');
}
