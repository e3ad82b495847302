import type { ProviderVpc } from './settings/index.js';
import type { Value } from './settings/values.js';
import type { Template } from './stack/template.js';

/** The part of the Serverless Framework that the plugin uses. */
export interface Serverless {
  readonly serviceDir: string;
  readonly processedInput: { readonly commands: readonly string[] };
  readonly classes: { readonly Error: new (message: string, code?: string) => Error };
  readonly pluginManager: { readonly plugins: readonly { gatheredData?: StackInfo }[] };
  readonly service: {
    readonly custom?: { readonly millrace?: unknown };
    readonly package?: { readonly path?: string };
    readonly provider: Provider;
    readonly functions: Record<string, Record<string, unknown>>;
  };
  getProvider(name: 'aws'): {
    readonly naming: { getStackName(): string; getLambdaLogicalId(name: string): string };
  };
  addServiceOutputSection(name: string, content: string): void;
}

interface Provider {
  readonly vpc?: ProviderVpc;
  readonly environment?: Readonly<Record<string, unknown>>;
  readonly tracing?: { readonly lambda?: boolean | string };
  readonly iam?: { readonly role?: string | { readonly permissionsBoundary?: Value } };
  readonly compiledCloudFormationTemplate: Template;
}

/** What the framework has read of the deployed stack, for `sls info`. */
interface StackInfo {
  readonly outputs?: readonly { readonly OutputKey: string; readonly OutputValue: string }[];
}

/** The variables whose values are known now. A reference to a resource has none without a stack. */
export function literalVariables(variables: Readonly<Record<string, unknown>>): Record<string, string> {
  const literal = Object.entries(variables).filter(([, value]) => typeof value !== 'object');
  return Object.fromEntries(literal.map(([name, value]) => [name, String(value)]));
}

/** The command line's options. */
export type Options = Readonly<Record<string, unknown>>;

/** What to do at each of the framework's lifecycle events. Only `error` has an argument. */
export type Hooks = Record<string, (failure?: unknown) => unknown>;
