// Chooses the proxy for a server, by Go's rules for HTTPS_PROXY, HTTP_PROXY and NO_PROXY.
import { BlockList, isIP, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { BadClusterConfig, hostOf, type Variables } from './config.ts';

const NEVER_PROXIED = ['127.0.0.0/8', '::1'];

/** `name` says where the address was given. The error never quotes the address, as it may hold a password. */
export function parseProxy(address: string, name: string): URL {
  if (/^(https?|socks5h?):\/\/[^/]/i.test(address) && URL.canParse(address)) return new URL(address);
  throw new BadClusterConfig(`${name} is not an http, https or socks5 URL; correct it`);
}

export function proxyFromEnvironment(server: URL, env: Variables): URL | undefined {
  const spellingOf = (name: string): string => (env[name] ? name : name.toLowerCase());
  const isSecure = server.protocol === 'https:';
  const variable = spellingOf(isSecure ? 'HTTPS_PROXY' : 'HTTP_PROXY');
  const address = env[variable]?.trim();
  const host = hostOf(server);
  if (!address || host === 'localhost') return undefined;

  const port = server.port || (isSecure ? '443' : '80');
  const exceptions = [...NEVER_PROXIED, ...(env[spellingOf('NO_PROXY')] ?? '').split(',')];
  if (exceptions.some((rule) => covers(rule.trim().toLowerCase(), host, port))) return undefined;
  if (address.includes('://')) return parseProxy(address, variable);
  // Go ignores a value that is not an address at all.
  return URL.canParse(`http://${address}`) ? new URL(`http://${address}`) : undefined;
}

function covers(rule: string, host: string, port: string): boolean {
  if (rule === '*') return true;
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(rule) ?? [];
  if (network) return isInNetwork(host, network, Number(bits));

  const [, bracketed, plain, rulePort] = /^(?:\[(.+)\]|([^:]+)):(\d*)$/.exec(rule) ?? [];
  const name = bracketed ?? plain ?? rule;
  if (rulePort && rulePort !== port) return false;
  if (isIP(name)) return isInNetwork(host, name, isIPv6(name) ? 128 : 32);
  if (isIP(host)) return false;

  const parent = name.replace(/^\*?\./, '');
  const domain = domainToASCII(parent);
  return domain !== '' && (host.endsWith(`.${domain}`) || (host === domain && parent === name));
}

function isInNetwork(host: string, network: string, bits: number): boolean {
  if (!isIP(host) || !isIP(network) || network.includes('%') || bits > (isIPv6(network) ? 128 : 32))
    return false;
  // To a BlockList, every IPv4 address is an IPv6 address too.
  if (isIPv6(network) && !isIPv6(host)) return false;
  const family = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  list.addSubnet(network, bits, family(network));
  return list.check(host, family(host));
}
