//! The ODP queues of a port whose input or output is not direct.

use odp_api::{EventType, OpMode, PktioConfig, QueueParams, Result};

use crate::queue::directory::{self, Owner};
use crate::queue::{Kind, Queue, port};

/// Room for all that a full reorder window can hold back, in bursts of 32.
const OUTPUT_SIZE: usize = 8192;

/// They last across stops, and across a `configure` that leaves their direction as it is.
#[derive(Default)]
pub struct PortQueues {
    pub inputs: Vec<Queue>,
    pub outputs: Vec<Queue>,
    /// The ways of inline IPsec to outputs that are direct.
    pub for_ipsec: Vec<Queue>,
}

impl PortQueues {
    /// Makes the queues of each direction that `config` changes, and returns those that they replace.
    pub fn renew(
        &mut self,
        port: &str,
        old: Option<&PktioConfig>,
        config: &PktioConfig,
        node: Option<usize>,
    ) -> Result<Self> {
        let same_inputs = old.is_some_and(|old| {
            (old.inputs, &old.input_queues, &old.input_groups, old.node)
                == (config.inputs, &config.input_queues, &config.input_groups, config.node)
        });
        let same_outputs = old.is_some_and(|old| {
            (old.outputs, old.output_queues, old.inline_outbound, old.node)
                == (config.outputs, config.output_queues, config.inline_outbound, config.node)
        });
        let mut changes = config.clone().output_queues(config.output_queues && !same_outputs);
        changes.inline_outbound &= !same_outputs;
        changes.node = node;
        changes.input_queues.take_if(|_| same_inputs);
        let mut queues = Self::create(port, &changes)?;
        if !same_inputs {
            std::mem::swap(&mut self.inputs, &mut queues.inputs);
        }
        if !same_outputs {
            std::mem::swap(&mut self.outputs, &mut queues.outputs);
            std::mem::swap(&mut self.for_ipsec, &mut queues.for_ipsec);
        }
        Ok(queues)
    }

    fn create(port: &str, config: &PktioConfig) -> Result<Self> {
        let mut queues = Self::default();
        let create =
            |params: &QueueParams, kind| directory::lock().create(params, kind, Owner::Port);
        if let Some(params) = &config.input_queues {
            let kind = Kind::of(params);
            let is_ring = kind.is_ring() && params.nonblocking == Default::default();
            ensure!(
                is_ring && ![params.enqueue, params.dequeue].contains(&OpMode::Single),
                Unsupported,
                "port '{port}': an input queue is blocking, and has no single consumer or producer; use direct input for that"
            );
            let takes = params.aggregators.first().and_then(|first| first.event_type);
            ensure!(
                takes.is_none_or(|takes| takes == EventType::Packet),
                Invalid,
                "port '{port}': an input queue's first aggregator must take packets"
            );
            for input in 0..config.inputs {
                let mut params = params.clone();
                params.node = params.node.or(config.node);
                if let (Some(schedule), Some(&group)) =
                    (&mut params.schedule, config.input_groups.get(input))
                {
                    schedule.group = group;
                }
                queues
                    .inputs
                    .push(create(&params, if kind == Kind::Plain { Kind::Input } else { kind })?);
            }
        }
        let mut params = QueueParams::plain().size(OUTPUT_SIZE).dequeue(OpMode::Disabled);
        params.node = config.node;
        let outputs =
            if config.output_queues { &mut queues.outputs } else { &mut queues.for_ipsec };
        for _ in 0..if config.output_queues || config.inline_outbound { config.outputs } else { 0 }
        {
            outputs.push(create(&params, Kind::Output)?);
        }
        Ok(queues)
    }

    /// The queues that lead to the outputs, whether or not the application sees them.
    pub fn outward(&self) -> &[Queue] {
        if self.outputs.is_empty() { &self.for_ipsec } else { &self.outputs }
    }

    /// Cuts the queues off from the port. Returns how many packets that were to be sent are lost.
    pub fn detach(&self) -> u64 {
        self.inputs.iter().copied().for_each(port::detach_input);
        self.outward().iter().map(|&queue| port::detach_output(queue) as u64).sum()
    }

    /// Frees what waits in the queues, and returns how many packets that was, inward and outward.
    pub fn empty(&self) -> [u64; 2] {
        [&self.inputs, self.outward()]
            .map(|queues| queues.iter().map(|&queue| directory::empty(queue) as u64).sum())
    }
}

impl Drop for PortQueues {
    fn drop(&mut self) {
        if !self.inputs.is_empty() || !self.outward().is_empty() {
            directory::disown(self.inputs.iter().chain(self.outward()).copied());
        }
    }
}
