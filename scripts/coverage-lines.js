// Turns V8's counts into lines of the source. A file runs both in the bundle and through tsx, as two different texts.
// Their ranges do not line up, so this file merges them line by line.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { eachMapping, TraceMap } from '@jridgewell/trace-mapping';

/**
 * Returns a map from each file under `sourceUrl` to a map from each line with code to whether any of that code ran.
 * `knownMaps` has the source maps that are not in the counts, by URL and in the form of Node.js's `source-map-cache`.
 */
export function linesThatRan(countsFolder, sourceUrl, knownMaps) {
  const files = new Map();
  for (const [url, { data, lineLengths, ran }] of scriptsIn(countsFolder, sourceUrl, knownMaps)) {
    const lineStarts = [0];
    for (const length of lineLengths) lineStarts.push(lineStarts.at(-1) + length + 1);
    eachMapping(new TraceMap(data, url), ({ source, originalLine, generatedLine, generatedColumn }) => {
      if (!source?.startsWith(sourceUrl) || !source.endsWith('.ts')) return;
      const file = source.slice(sourceUrl.length);
      const lines = files.get(file) ?? files.set(file, new Map()).get(file);
      const hasRun = ran[lineStarts[generatedLine - 1] + generatedColumn] === 1;
      lines.set(originalLine, lines.get(originalLine) || hasRun);
    });
  }
  return files;
}

/** Each script has its source map, and `ran`, which has a 1 for each character that ran in any process. */
function scriptsIn(countsFolder, sourceUrl, knownMaps) {
  const scripts = new Map();
  for (const name of readdirSync(countsFolder)) {
    const text = readFileSync(join(countsFolder, name), 'utf8');
    // A process that was killed may have written only a part of its file.
    if (!text.endsWith('}')) continue;
    const { result, 'source-map-cache': cachedMaps } = JSON.parse(text);
    for (const { url, functions } of result) {
      const map = knownMaps[url] ?? (url.startsWith(sourceUrl) ? cachedMaps?.[url] : undefined);
      if (!map) continue;
      const ran = new Uint8Array(map.lineLengths.reduce((sum, length) => sum + length + 1, 0));
      // An inner range comes after the outer ones, and overrides them.
      for (const { count, startOffset, endOffset } of functions.flatMap(({ ranges }) => ranges))
        ran.fill(Math.sign(count), startOffset, endOffset);
      const earlier = scripts.get(url)?.ran ?? [];
      for (let offset = 0; offset < earlier.length; offset++) ran[offset] |= earlier[offset];
      scripts.set(url, { ...map, ran });
    }
  }
  return scripts;
}
