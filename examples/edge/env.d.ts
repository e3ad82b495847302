// The Worker's variables and secrets. In a project of your own, `wrangler types` writes this.
declare module 'cloudflare:workers' {
  export const env: {
    readonly AWS_REGION: string;
    readonly AWS_ENDPOINT_URL?: string;
    readonly AWS_ACCESS_KEY_ID: string;
    readonly AWS_SECRET_ACCESS_KEY: string;
    readonly KAFKA_BOOTSTRAP_SERVERS: string;
    readonly MILLRACE_TABLE: string;
    readonly MILLRACE_TOKEN?: string;
  };
}
