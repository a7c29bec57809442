//! A DNS server that names the hosts of some sites, forward and in reverse.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use hickory_proto::{
    op::{Message, ResponseCode},
    rr::{Name, RData, Record, rdata::PTR},
};
use tokio::net::UdpSocket;

use super::site::Site;

#[derive(Default)]
pub(super) struct Zone(Vec<Record>);

impl Zone {
    /// Calls the site's hosts `host-1-2-3-4.<domain>`.
    pub fn add(&mut self, site: &Site, domain: &str) {
        for address in (1..=254).map(|host| site.address(host)) {
            let label = address.to_string().replace('.', "-");
            let name = Name::from_ascii(format!("host-{label}.{domain}.")).unwrap();
            self.0.push(Record::from_rdata(address.into(), 60, RData::PTR(PTR(name.clone()))));
            self.0.push(Record::from_rdata(name, 60, RData::A(address.into())));
        }
    }

    fn answer(&self, question: &[u8]) -> Option<Vec<u8>> {
        let question = Message::from_vec(question).ok()?;
        let query = question.queries.first()?;
        let mut answer = Message::response(question.metadata.id, question.metadata.op_code);
        let named: Vec<_> = self.0.iter().filter(|record| record.name == *query.name()).collect();
        if named.is_empty() {
            answer.metadata.response_code = ResponseCode::NXDomain;
        }
        let wanted = named.into_iter().filter(|record| record.record_type() == query.query_type());
        answer.add_query(query.clone()).add_answers(wanted.cloned());
        answer.to_vec().ok()
    }

    /// Answers in `site` for as long as the site lives.
    pub async fn serve(self: Arc<Self>, site: &Site, host: Ipv4Addr) -> SocketAddr {
        let listen = async move {
            let socket = UdpSocket::bind((host, 0)).await.unwrap();
            let address = socket.local_addr().unwrap();
            tokio::spawn(async move {
                let mut buffer = [0; 1500];
                while let Ok((length, asker)) = socket.recv_from(&mut buffer).await {
                    if let Some(answer) = self.answer(&buffer[..length]) {
                        socket.send_to(&answer, asker).await.unwrap();
                    }
                }
            });
            address
        };
        site.run(listen).await
    }
}
