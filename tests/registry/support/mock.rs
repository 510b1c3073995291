//! An HTTP server on loopback that can misbehave down to the byte.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Request {
    pub target: String,
    pub body: String,
    headers: HashMap<String, String>,
}

#[derive(Clone, Default)]
pub struct Answer {
    pub status: u16,
    pub body: Vec<u8>,
    headers: Vec<(String, String)>,
    /// After that many bytes of the body: wait for the gate or, without one, hang up.
    interruption: Option<(usize, Option<Gate>)>,
    is_chunked: bool,
}

/// Holds threads back until a test opens it.
#[derive(Clone, Default)]
pub struct Gate(Arc<OnceLock<()>>);

pub struct Mock {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Gate {
    pub fn open(&self) {
        self.0.get_or_init(|| ());
    }

    pub fn wait(&self) {
        self.0.wait();
    }
}

impl Request {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap()
    }

    pub fn query(&self) -> HashMap<String, String> {
        url::form_urlencoded::parse(self.target.split_once('?').unwrap_or_default().1.as_bytes())
            .into_owned()
            .collect()
    }
}

impl Answer {
    pub fn status(status: u16) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }

    pub fn bytes(body: Vec<u8>) -> Self {
        Self {
            body,
            ..Self::status(200)
        }
    }

    pub fn json(value: &Value) -> Self {
        Self::bytes(value.to_string().into()).header("content-type", "application/json")
    }

    pub fn redirect(location: &str) -> Self {
        Self::status(302).header("location", location)
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn chunked(self) -> Self {
        Self {
            is_chunked: true,
            ..self
        }
    }

    pub fn cut_after(self, bytes: usize) -> Self {
        Self {
            interruption: Some((bytes, None)),
            ..self
        }
    }

    pub fn paused_after(self, bytes: usize, gate: &Gate) -> Self {
        Self {
            interruption: Some((bytes, Some(gate.clone()))),
            ..self
        }
    }

    fn write(&self, stream: &mut impl Write) -> io::Result<()> {
        let framing = if self.is_chunked {
            "transfer-encoding: chunked".into()
        } else {
            format!("content-length: {}", self.body.len())
        };
        let headers: String = self
            .headers
            .iter()
            .map(|(name, value)| format!("{name}: {value}\r\n"))
            .collect();
        stream.write_all(
            format!(
                "HTTP/1.1 {} Mock\r\nconnection: close\r\n{framing}\r\n{headers}\r\n",
                self.status
            )
            .as_bytes(),
        )?;
        let mut send = |part: &[u8]| {
            let chunk = [format!("{:x}\r\n", part.len()).as_bytes(), part, b"\r\n"].concat();
            stream
                .write_all(if self.is_chunked { &chunk } else { part })
                .and_then(|()| stream.flush())
        };
        let mut rest = &self.body[..];
        if let Some((bytes, gate)) = &self.interruption {
            send(rest.split_off(..*bytes).unwrap())?;
            let Some(gate) = gate else { return Ok(()) };
            gate.wait();
        }
        send(rest)?;
        send(&[])
    }
}

impl Mock {
    pub fn new(handler: impl Fn(&Request) -> Answer + Send + Sync + 'static) -> Self {
        Self::over("http", |stream| stream, handler)
    }

    /// Also returns its certificate, which nobody trusts, as PEM.
    pub fn with_tls(
        handler: impl Fn(&Request) -> Answer + Send + Sync + 'static,
    ) -> (Self, String) {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let key = made.signing_key.serialize_der().try_into().unwrap();
        let config =
            rustls::ServerConfig::builder_with_provider(super::http::tls_provider().into());
        let config = config
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![made.cert.der().clone()], key);
        let config = Arc::new(config.unwrap());
        let secure = move |stream| {
            rustls::StreamOwned::new(
                rustls::ServerConnection::new(config.clone()).unwrap(),
                stream,
            )
        };
        (Self::over("https", secure, handler), made.cert.pem())
    }

    fn over<S: Read + Write + Send + 'static>(
        scheme: &str,
        wrap: impl Fn(TcpStream) -> S + Send + 'static,
        handler: impl Fn(&Request) -> Answer + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Self {
            url: format!("{scheme}://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let requests = mock.requests.clone();
        let handler = Arc::new(handler);
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten().map(wrap) {
                let requests = requests.clone();
                let handler = handler.clone();
                std::thread::spawn(move || {
                    let request = read_request(&mut stream)?;
                    requests.lock().push(request.clone());
                    handler(&request).write(&mut stream).ok()
                });
            }
        });
        mock
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().clone()
    }
}

fn read_request(stream: &mut impl Read) -> Option<Request> {
    let mut stream = BufReader::new(stream);
    let mut lines = stream
        .by_ref()
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty());
    let target = lines.next()?.split(' ').nth(1)?.to_owned();
    let header = |line: String| {
        line.split_once(':')
            .map(|(name, value)| (name.to_lowercase(), value.trim().to_owned()))
    };
    let headers: HashMap<_, _> = lines.filter_map(header).collect();
    let mut body = String::new();
    stream
        .take(
            headers
                .get("content-length")
                .map_or(Some(0), |length: &String| length.parse().ok())?,
        )
        .read_to_string(&mut body)
        .ok()?;
    Some(Request {
        target,
        body,
        headers,
    })
}
