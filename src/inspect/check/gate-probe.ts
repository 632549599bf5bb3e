// Asks a registered placement gate whether it answers. By default the gate fails open, so nothing else shows that it is down.
import { get } from 'node:https';
import { messageOf } from '../../basics/errors.ts';
import { hasStatus } from '../../kube/client/errors.ts';
import { pathOf, type Resource } from '../../kube/resources.ts';
import { GATE_PROBE_PATH } from '../../storage/gate-marks.ts';
import type { GateStatus, InstalledGate } from '../gate-status.ts';
import type { ClusterReader } from '../reader.ts';

const PROBE_TIMEOUT_MS = 3000;
const SERVICES: Resource = { apiVersion: 'v1', plural: 'services' };

export async function probeGate(
  reader: ClusterReader,
  { status, clientConfig }: InstalledGate,
): Promise<GateStatus> {
  const { service, url, caBundle } = clientConfig ?? {};
  if (status.state === 'not-answering' || !caBundle) return status;
  const problem = service ? await probeService(reader, service) : await probeUrl(url ?? '', caBundle);
  return problem === undefined ? status : { state: 'not-answering', problems: [problem] };
}

/** Each probe resolves with a sentence if it fails. */
async function probeService(
  reader: ClusterReader,
  { namespace, name, port = 443 }: { namespace: string; name: string; port?: number },
): Promise<string | undefined> {
  const path = `${pathOf({ resource: SERVICES, namespace, name: `https:${name}:${port}` })}/proxy${GATE_PROBE_PATH}`;
  const signal = AbortSignal.timeout(PROBE_TIMEOUT_MS);
  try {
    await reader.api.getText(path, signal);
  } catch (error) {
    if (!hasStatus(error, 403))
      return `The API server's request to the Service ${namespace}/${name} failed: ${describeError(error, signal)}`;
    const proxy = { resource: { ...SERVICES, plural: 'services/proxy' }, namespace };
    reader.ifPossible.record(error, 'get', proxy, 'whether the placement gate can be reached');
  }
  return undefined;
}

// The address comes from the cluster, so the request carries no credentials and follows no redirect.
async function probeUrl(webhookUrl: string, caBundle: string): Promise<string | undefined> {
  const signal = AbortSignal.timeout(PROBE_TIMEOUT_MS);
  if (!URL.canParse(webhookUrl)) return 'Its webhook has neither a Service nor a valid URL.';
  const url = new URL(webhookUrl).origin + GATE_PROBE_PATH;
  try {
    const status = await new Promise<number | undefined>((resolve, reject) => {
      const trust = { ca: Buffer.from(caBundle, 'base64'), allowPartialTrustChain: true };
      const options = { ...trust, rejectUnauthorized: true, agent: false, signal };
      get(url, options, (response) => {
        resolve(response.statusCode);
        response.destroy();
      }).on('error', reject);
    });
    return status === 200
      ? undefined
      : `A request from this machine to ${url} was answered with status ${status ?? 0}.`;
  } catch (error) {
    return `A request from this machine to ${url} failed: ${describeError(error, signal)}`;
  }
}

function describeError(error: unknown, signal: AbortSignal): string {
  return signal.aborted ? `there was no answer within ${PROBE_TIMEOUT_MS / 1000} s` : messageOf(error);
}
