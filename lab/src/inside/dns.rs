//! The lab's name server: forward and reverse records for its hosts. It asks no other server.

use std::net::{Ipv4Addr, UdpSocket};

use anyhow::Result;
use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::rdata::{A, PTR};
use hickory_proto::rr::{Name, RData, Record};

use crate::network::Host;

const TTL_SECONDS: u32 = 3600;

#[derive(Debug)]
pub(super) struct Zone(Vec<(Name, RData)>);

impl Zone {
    pub(super) fn new(hosts: &[Host]) -> Result<Self> {
        let mut records = Vec::new();
        for host in hosts {
            let name = Name::from_ascii(format!("{}.", host.dns_name))?;
            records.push((Name::from(host.address), RData::PTR(PTR(name.clone()))));
            records.push((name, RData::A(A(host.address))));
        }
        Ok(Self(records))
    }

    pub(super) fn listen() -> Result<UdpSocket> {
        Ok(UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 53))?)
    }

    pub(super) fn serve(&self, socket: &UdpSocket) -> Result<()> {
        let mut packet = [0; 1500];
        loop {
            let (size, asker) = socket.recv_from(&mut packet)?;
            if let Ok(question) = Message::from_vec(&packet[..size]) {
                // An answer that cannot be sent is asked for again.
                let _ = socket.send_to(&self.answer(question).to_vec()?, asker);
            }
        }
    }

    fn answer(&self, question: Message) -> Message {
        let mut answer = Message::response(question.metadata.id, question.metadata.op_code);
        answer.metadata.authoritative = true;
        answer.metadata.recursion_desired = question.metadata.recursion_desired;
        for query in question.queries {
            match self.0.iter().find(|(name, _)| name == query.name()) {
                Some((_, data)) if data.record_type() == query.query_type() => {
                    answer.add_answer(Record::from_rdata(
                        query.name().clone(),
                        TTL_SECONDS,
                        data.clone(),
                    ));
                }
                Some(_) => {}
                None => answer.metadata.response_code = ResponseCode::NXDomain,
            }
            answer.add_query(query);
        }
        answer
    }
}

#[cfg(test)]
mod tests {
    use hickory_proto::op::Query;
    use hickory_proto::rr::RecordType;

    use super::*;
    use crate::network::Topology;

    #[test]
    fn reverse_names_are_confirmed_by_forward_ones() {
        let zone = Zone::new(&Topology::load("five-campuses").unwrap().hosts()).unwrap();
        let ask = |name, kind| {
            let mut question = Message::query();
            question.add_query(Query::query(Name::from_ascii(name).unwrap(), kind));
            let answer = zone.answer(question);
            let data: Vec<_> =
                answer.answers.iter().map(|record| record.data.to_string()).collect();
            (answer.metadata.response_code, data.join(" "))
        };
        let found = |data: &str| (ResponseCode::NoError, data.to_owned());
        assert_eq!(
            ask("101.0.240.10.in-addr.arpa.", RecordType::PTR),
            found("client-2.north.example.")
        );
        assert_eq!(ask("Client-2.north.example.", RecordType::A), found("10.240.0.101"));
        assert_eq!(ask("client-2.north.example.", RecordType::AAAA), found(""));
        assert_eq!(ask("client-9.north.example.", RecordType::A).0, ResponseCode::NXDomain);
    }
}
