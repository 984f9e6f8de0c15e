//! A broker that wants TLS and a login, and keeps an access list.

use std::path::Path;
use std::process::{Command, Stdio};

use super::{Helper, Kafka, Output, Server, Site, free_port, python};

pub const PASSWORD: &str = "right-password";

pub struct SecureBroker {
    /// Its address is that of a plain listener, on which the tests' own clients may do anything.
    server: Server,
    pub tls_address: String,
    pub token_url: String,
    _token_server: Helper,
}

fn script(name: &str) -> Command {
    let mut command = Command::new(python());
    command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e/support").join(name));
    command
}

/// Writes `NAME.pem` and `NAME.key`: a certificate for 127.0.0.1 that signs itself.
pub fn make_certificate(folder: &Path, name: &str) {
    let request = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key \
         -out {name}.pem -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
    );
    Output::of(Command::new("openssl").args(request.split_whitespace()).current_dir(folder)).ok();
}

impl SecureBroker {
    /// The user `eligd` can log in with SCRAM or with a token, and has no rights yet.
    pub fn start() -> Self {
        let (token_server, provider) =
            Helper::start(script("token_server.py").stderr(Stdio::null()));
        let mut server = Server::new("kafka");
        let folder = Path::new(server.folder()).to_owned();
        make_certificate(&folder, "broker");
        let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
        std::fs::write(folder.join("keystore.pem"), read("broker.key") + &read("broker.pem"))
            .unwrap();

        let [plain, controller] = ["kafka", "controller"].map(|name| server.reserve_port(name));
        let tls_address = format!("127.0.0.1:{}", free_port());
        let security = "org.apache.kafka.common.security";
        server.configure(&format!(
            "listeners=PLAINTEXT://127.0.0.1:{plain},SASL_SSL://{tls_address},CONTROLLER://127.0.0.1:{controller}
             listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
             ssl.keystore.type=PEM
             ssl.keystore.location=keystore.pem
             sasl.enabled.mechanisms=SCRAM-SHA-512,OAUTHBEARER
             listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config={security}.scram.ScramLoginModule required;
             listener.name.sasl_ssl.oauthbearer.sasl.jaas.config={security}.oauthbearer.OAuthBearerLoginModule required;
             listener.name.sasl_ssl.oauthbearer.sasl.server.callback.handler.class={security}.oauthbearer.OAuthBearerValidatorCallbackHandler
             sasl.oauthbearer.jwks.endpoint.url={provider}/keys
             sasl.oauthbearer.expected.audience=kafka
             sasl.oauthbearer.expected.issuer=tests
             authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
             super.users=User:ANONYMOUS"
        ));
        let allowed = format!("-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={provider}/keys");
        std::fs::write(folder.join("java.options"), allowed).unwrap();
        server.address = server.restart();

        let token_url = format!("{provider}/token");
        let broker = Self { server, tls_address, token_url, _token_server: token_server };
        broker.administer("user", &[PASSWORD.into()]);
        broker
    }

    fn administer(&self, verb: &str, arguments: &[String]) {
        let mut command = script("kafka_admin.py");
        Output::of(command.args([&self.server.address, verb, "eligd"]).args(arguments)).ok();
    }

    /// Each right is written like `Read:topic:NAME`.
    pub fn grant(&self, rights: &[String]) {
        self.administer("grant", rights);
    }

    pub fn revoke(&self, rights: &[String]) {
        self.administer("revoke", rights);
    }

    /// A site that logs in with SCRAM. Its topics are yet to be made.
    pub fn site(&self, config: &str) -> Site {
        let site = Site::new(Kafka::on(&self.server), None, config);
        site.configure(&format!("{config}\n{}", self.connection(&[])));
        site
    }

    /// The `[kafka]` table for a login with SCRAM, with some properties changed. An empty value
    /// leaves its property out.
    pub fn connection(&self, changes: &[(&str, &str)]) -> String {
        let authority = format!("{}/broker.pem", self.server.folder());
        let mut properties = std::collections::BTreeMap::from([
            ("security.protocol", "SASL_SSL"),
            ("ssl.ca.location", &authority),
            ("sasl.mechanism", "SCRAM-SHA-512"),
            ("sasl.username", "eligd"),
            ("sasl.password", PASSWORD),
        ]);
        properties.extend(changes.iter().copied());
        let mut table = format!("[kafka]\nbrokers = '{}'\n[kafka.properties]\n", self.tls_address);
        for (key, value) in properties.into_iter().filter(|(_, value)| !value.is_empty()) {
            table += &format!("'{key}' = '{value}'\n");
        }
        table
    }
}
