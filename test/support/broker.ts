export { brokers, type JavaProducer, type JavaRecord, javaConsume, javaProduce } from './kafka/clients.js';
export { javaArguments, javaClassPath, runJava } from './kafka/java.js';
export { selfSigned, startSecureBroker } from './kafka/secure.js';
export { type Broker, type BrokerOptions, startBroker } from './kafka/server.js';
