import type { IncomingHttpHeaders } from 'node:http';
import ipaddr from 'ipaddr.js';
import { isLoopback } from '../../core/index.js';

// Room for twenty hops. Parsing is slow, and the caller chooses the header's length.
const MAX_FORWARDED_LENGTH = 1000;

const PROXY_HEADER = /^(forwarded|x-forwarded-.+|x-real-ip|via|cf-connecting-ip|true-client-ip)$/;

export type Address = ipaddr.IPv4 | ipaddr.IPv6;
export type Network = [Address, number];

export function parseAddress(text: string): Address | undefined {
  // Some proxies append the port.
  const bare = text.trim().replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3');
  return ipaddr.isValid(bare) ? ipaddr.process(bare) : undefined;
}

export function isWithin(address: Address | undefined, networks: Network[]): boolean {
  return networks.some(([network, bits]) => network.kind() === address?.kind() && address.match(network, bits));
}

export function isProxied(headers: IncomingHttpHeaders): boolean {
  return Object.keys(headers).some((name) => PROXY_HEADER.test(name));
}

/** A local proxy or tunnel also connects from loopback, but sends a forwarding header or another host name. */
export function isFromThisComputer(peer: string, headers: IncomingHttpHeaders): boolean {
  const url = `http://${headers[':authority'] ?? headers.host}`;
  const isLocalName = URL.canParse(url) && isLoopback(new URL(url));
  return isLocalName && !isProxied(headers) && parseAddress(peer)?.range() === 'loopback';
}

/** The entries of an X-Forwarded-For, nearest first. */
export function hopsIn(forwardedFor: string): string[] {
  return forwardedFor ? forwardedFor.slice(-MAX_FORWARDED_LENGTH).split(',').reverse() : [];
}

/** Returns the nearest hop that is not a trusted proxy, and the unverified entries behind that hop. */
export function followHops(
  peer: string,
  hops: string[],
  trusted: Network[],
): { address: Address | undefined; behind: string[] } {
  let address = parseAddress(peer);
  let followed = 0;
  for (const text of hops) {
    const hop = isWithin(address, trusted) && parseAddress(text);
    if (!hop) break;
    address = hop;
    followed++;
  }
  return { address, behind: hops.slice(followed) };
}

/** The address that rate limits use for a caller. */
export function callerAddress(peer: string, forwardedFor: string, trusted: Network[]): string {
  const { address } = followHops(peer, hopsIn(forwardedFor), trusted);
  // One subscriber holds a whole /64.
  if (address instanceof ipaddr.IPv6) return `${new ipaddr.IPv6([...address.parts.slice(0, 4), 0, 0, 0, 0])}/64`;
  return address?.toString() ?? 'unknown';
}
