//! A TCP proxy inside the Kafka cluster, with which a broker is cut off from the others.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// The state of all proxies of one cluster.
#[derive(Clone, Default)]
pub struct Network(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    cut_off: Option<i32>,
    /// Every connection so far, with the broker whose cutting off ends it.
    connections: Vec<(Option<i32>, TcpStream)>,
}

impl Network {
    /// Returns the port of a new proxy for `port`. `broker` is the one that listens there. For the
    /// controller it is None, and a connection then belongs to the broker that made it.
    pub fn proxy(&self, port: u16, broker: Option<i32>) -> u16 {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let own_port = listener.local_addr().unwrap().port();
        let network = self.clone();
        std::thread::spawn(move || {
            for caller in listener.incoming().flatten() {
                let network = network.clone();
                // A connection that fails is simply dropped.
                std::thread::spawn(move || network.forward(caller, port, broker).ok());
            }
        });
        own_port
    }

    pub fn cut_off(&self, broker: Option<i32>) {
        let mut state = self.0.lock().unwrap();
        state.cut_off = broker;
        for (owner, connection) in &state.connections {
            if broker.is_some() && *owner == broker {
                connection.shutdown(Shutdown::Both).ok();
            }
        }
    }

    fn forward(
        &self,
        mut caller: TcpStream,
        port: u16,
        broker: Option<i32>,
    ) -> std::io::Result<()> {
        let (header, client_id) = read_header(&mut caller)?;
        // A broker's client id ends with its number.
        let calling = client_id.chars().last().and_then(|last| last.to_digit(10));
        let owner = broker.or(calling.map(|number| number as i32));
        let mut callee = TcpStream::connect(("127.0.0.1", port))?;
        {
            let mut state = self.0.lock().unwrap();
            if owner.is_some() && owner == state.cut_off {
                return Ok(());
            }
            state.connections.push((owner, caller.try_clone()?));
        }
        caller.set_nodelay(true)?;
        callee.set_nodelay(true)?;
        callee.write_all(&header)?;
        let (from_callee, to_caller) = (callee.try_clone()?, caller.try_clone()?);
        std::thread::spawn(move || pump(from_callee, to_caller));
        pump(caller, callee);
        Ok(())
    }
}

/// The start of a Kafka request, up to and including its client id, and that id.
fn read_header(stream: &mut TcpStream) -> std::io::Result<(Vec<u8>, String)> {
    // The length, the kind, the version, the correlation id, and the client id's length.
    let mut fixed = [0; 14];
    stream.read_exact(&mut fixed)?;
    let mut client_id = vec![0; i16::from_be_bytes([fixed[12], fixed[13]]).max(0) as usize];
    stream.read_exact(&mut client_id)?;
    Ok(([&fixed[..], &client_id].concat(), String::from_utf8_lossy(&client_id).into()))
}

fn pump(mut from: TcpStream, mut to: TcpStream) {
    std::io::copy(&mut from, &mut to).ok();
    to.shutdown(Shutdown::Both).ok();
    from.shutdown(Shutdown::Both).ok();
}
