import type { Logger } from 'pino';
import { z } from 'zod';
import type { Authority } from '../../auth/tokens/authority.js';
import type { Actor } from '../../management/actor.js';
import type { Branding } from '../../modules/branding/branding.js';
import type { Client } from '../../modules/clients/clients.js';
import type { Connection } from '../../modules/connections/connections.js';
import type { ManagementScope } from '../../modules/credentials/credentials.js';
import type { PasswordHasher } from '../../modules/passwords/hasher.js';
import type { Trace } from '../../platform/events/trace.js';
import type { JsonObject } from '../../platform/http/input.js';

export interface ApiServices extends Authority {
  log: Logger;
  /** The bridge's back channel, which login/ owns. */
  postUser(trace: Trace, connectionId: string, loginRequestId: string, body: JsonObject): Promise<object>;
  traceLoginRequest(trace: Trace, loginRequestId: string): Promise<unknown>;
  testLink(connection: Connection): object;
  hasher: PasswordHasher;
  branding: Branding;
  /** Metadata documents are read and fetched in oauth/. */
  pinDocument(clientId: string, document: unknown): Promise<Client>;
}

export interface Caller extends Actor {
  /** The call was let through by postern:admin or postern:read, and not only by a narrower scope. */
  reachesAll: boolean;
}

/** One call, whether it came by REST or by gRPC. */
export interface Call {
  caller: Caller;
  trace: Trace;
  /** The value of a {name} in the path. */
  param(name: string): string;
  query: JsonObject;
  body: JsonObject;
}

export interface Operation {
  /** Its operationId in OpenAPI, such as createResource. */
  name: string;
  summary: string;
  /** The type of its events, such as resource.create. */
  type: string;
  /** It records its own events, as a step of a sign-in does, and is not itself a management change. */
  isStep?: true;
  method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  /** Under /api/v1. */
  path: string;
  /** Those that may call it, besides postern:admin and, for a GET, postern:read. */
  scopes?: ManagementScope[];
  status?: 201;
  /** The schemas that directory/ checks the input with. */
  query?: z.ZodObject;
  body?: z.ZodType;
  /** Its body only says which object is meant, so its event names no field as set. */
  selectsByBody?: true;
  /** The one member that may be longer than a body's usual limit. */
  longMember?: string;
  /** Bytes, if not a body's usual limit. */
  maxBody?: number;
  answer: z.ZodType;
  run(call: Call): Promise<object>;
}

export function scopesOf({ method, scopes = [] }: Operation): ManagementScope[] {
  return method === 'GET' ? [...scopes, 'postern:read'] : scopes;
}

export const NOTHING = z.looseObject({});

/** A name, a summary and a type, such as createResourceClient, "Create resource client" and client.create. */
export function titled(words: string): Pick<Operation, 'name' | 'summary' | 'type'> {
  return {
    type: words.replace(/^(\w+).* (\w+?)s?$/, '$2.$1'),
    name: words.replace(/ (\w)/g, (_, letter: string) => letter.toUpperCase()),
    summary: words.replace(/^\w/, (letter) => letter.toUpperCase()),
  };
}
