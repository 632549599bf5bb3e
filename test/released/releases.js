// What each release offered, stored and granted. Each JSON file is named after the release's commit. It was recorded
// from that commit's program and manifests, and never changes.
import { readFileSync } from 'node:fs';

export const RELEASES = Object.fromEntries(
  ['d012c58', '2beb237', '87c4b7a', 'ffd02b6'].map((commit) => [
    commit,
    JSON.parse(readFileSync(new URL(`${commit}.json`, import.meta.url), 'utf8')),
  ]),
);

/** The releases that had this part, such as the chart, each with the recording of that part. */
export function recordingsOf(part) {
  return Object.entries(RELEASES).flatMap(([commit, parts]) => (parts[part] ? [[commit, parts[part]]] : []));
}

export const GATES = recordingsOf('gate');

/** The series of the release that the program does not serve. A recorded series has its labels' names, but no values. */
export async function missingSeries(released, program) {
  const served = Object.keys(await program.metrics()).map((series) =>
    series.replace(/="(\\.|[^"])*"/g, '').replace(/\{(.*)\}/, (_, labels) => `{${labels.split(',').sort()}}`),
  );
  return released.series.filter((series) => !served.includes(series));
}

/** What the release's `gate manifests` printed, for the world's namespace and with the webhook on a loopback port. */
export function releasedGateManifests(gate, world, port) {
  const objects = JSON.parse(JSON.stringify(gate.manifests).replaceAll('"released"', `"${world.namespace}"`));
  objects.at(-1).webhooks[0].clientConfig = { url: `https://127.0.0.1:${port}/validate` };
  return objects;
}
