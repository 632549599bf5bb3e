// Runs inject in this process, and reads its output with another YAML library than its own.
import { Readable } from 'node:stream';
import { loadAll } from 'js-yaml';
import { readSetup } from '../../src/cli/inject-setup.ts';
import { inject } from '../../src/inject/inject.ts';
import { driverWorkload, grantsIn, podOf, sidecarOf, toStream } from '../support/driver-manifests.js';

/** `input` is text or bytes, or a list of those for several files. */
export async function injectInto(input, options) {
  const inputs = [input].flat().map((content, index) => ({
    name: `file${index + 1}`,
    open: () => Readable.from([Buffer.from(content)]),
  }));
  const resources = { requests: {}, limits: {}, ...options?.resources };
  const result = await inject(inputs, { image: 'sidecar:1', args: [], readSetup, ...options, resources });
  const flatten = (object) => object.items?.flatMap(flatten) ?? object;
  const objects = loadAll(result.output, undefined, { json: true }).filter(Boolean).flatMap(flatten);
  const workload = objects.find((object) => object.spec && podOf(object).containers && sidecarOf(object));
  return {
    ...result,
    objects,
    workload,
    sidecar: sidecarOf(workload),
    provisioner: podOf(workload).containers[1],
    get grants() {
      return grantsIn(objects);
    },
  };
}

export function injectDriver(oddities, options) {
  return injectInto(toStream(driverWorkload(oddities)), options);
}

/** The warnings but that about GET_CAPACITY, which every input without a CSIDriver gets. */
export function besideCapability({ warnings }) {
  return warnings.filter((text) => !text.includes('GET_CAPACITY'));
}
