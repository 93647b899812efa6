import { policyWarnings } from '../../modules/clients/policy-entries.js';
import * as consents from '../../modules/consents/consents.js';
import * as domains from '../../modules/domains/domains.js';
import * as events from '../../modules/events/events.js';
import * as organizations from '../../modules/organizations/organizations.js';
import * as resources from '../../modules/resources/resources.js';
import { createResource, deleteResource, updateResource } from '../../modules/resources/save.js';
import { sharedScopeWarnings } from '../../modules/resources/shared-scopes.js';
import { clientOperations } from './client-operations.js';
import { operationsOf, readingOperations } from './collections.js';
import { configOperations } from './config-operations.js';
import { connectionOperations } from './connection-operations.js';
import type { ApiServices, Operation } from './operation.js';
import { operatorOperations } from './operator-operations.js';
import { presentConsent, presentDomain, presentEvent, presentOrganization, presentResource } from './present.js';
import { settingsOperations } from './settings-operations.js';
import * as shapes from './shapes.js';
import { userOperations } from './user-operations.js';

/** The whole management API. REST, gRPC and OpenAPI all come from this list, and the rules are in directory/. */
export function listOperations(services: ApiServices): Operation[] {
  const { base, store, activity } = services;
  const { db } = store;
  return [
    ...operationsOf<resources.Resource>({
      noun: 'resource',
      path: '/resources/{resource_id}',
      members: ['resource', 'resources'],
      shape: shapes.resource,
      present: (resource) => presentResource(base, resource),
      involved: ({ id }) => ({ resourceId: id }),
      query: resources.resourceQuery,
      warnings: async ({ id, fields }) => [
        ...(await sharedScopeWarnings(db, { resource_id: id })),
        ...policyWarnings(fields.client_policy),
      ],
      list: ({ query }) => resources.listResources(db, base, query),
      get: (id) => resources.getResource(db, id),
      create: {
        schema: resources.newResourceSchema,
        run: async ({ body }) => [await createResource(base, store, body)],
      },
      update: { schema: resources.resourcePatchSchema, run: (id, { body }) => updateResource(base, store, id, body) },
      delete: (id) => deleteResource(db, id),
    }),

    ...connectionOperations(services),

    ...operationsOf<organizations.Organization>({
      noun: 'organization',
      path: '/organizations/{organization_id}',
      members: ['organization', 'organizations'],
      scopes: ['postern:clients'],
      shape: shapes.organization,
      present: presentOrganization,
      involved: ({ id }) => ({ organizationId: id }),
      query: organizations.organizationQuery,
      warnings: async ({ fields }) => policyWarnings(fields.client_policy),
      list: ({ query }) => organizations.listOrganizations(db, query),
      get: (id) => organizations.getOrganization(db, id),
      create: {
        schema: organizations.newOrganizationSchema,
        run: async ({ caller, body }) => [await organizations.createOrganization(db, caller, body)],
      },
      update: {
        schema: organizations.organizationSchema,
        run: (id, { caller, body }) => organizations.updateOrganization(db, base, caller, id, body),
      },
      delete: (id, { caller }) => organizations.deleteOrganization(db, base, caller, id),
    }),
    // A domain decides who must sign in where, so postern:clients may only read them.
    ...operationsOf<domains.Domain>({
      noun: 'domain',
      path: '/organizations/{organization_id}/domains/{domain_id}',
      members: ['domain', 'domains'],
      scopes: ['postern:clients'],
      ownerScopes: [],
      shape: shapes.domain,
      present: presentDomain,
      involved: ({ organization_id }) => ({ organizationId: organization_id }),
      list: ({ param, query }) => domains.listDomains(db, param('organization_id'), query),
      get: (id, { param }) => domains.getDomain(db, param('organization_id'), id),
      create: {
        schema: domains.domainSchema,
        run: async ({ param, body }) => [await domains.createDomain(db, param('organization_id'), body)],
      },
      delete: (id, { param }) => domains.deleteDomain(db, param('organization_id'), id),
    }),
    ...clientOperations(services),

    ...userOperations(services),

    ...operationsOf<consents.Consent>({
      noun: 'consent',
      path: '/user_consents/{consent_id}',
      members: ['consent', 'consents'],
      shape: shapes.consent,
      present: (consent) => presentConsent(base, consent),
      involved: (consent) => consent,
      query: consents.consentQuery,
      list: ({ query }) => consents.listConsents(db, query),
      get: (id) => consents.getConsent(db, id),
      delete: (id) => consents.deleteConsent(db, id),
    }),

    ...settingsOperations(services),
    ...configOperations(services),
    ...operatorOperations(services),

    ...readingOperations({
      noun: 'event',
      path: '/events/{event_id}',
      members: ['event', 'events'],
      shape: shapes.event,
      present: presentEvent,
      query: events.eventQuery,
      list: ({ query }) => activity.flush().then(() => events.listEvents(db, query)),
      get: (id) => events.getEvent(db, id),
    }),
  ];
}
