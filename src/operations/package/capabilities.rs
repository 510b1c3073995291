//! What the environment that receives a package can use.

use crate::error::Result;
use crate::fhir::SharedJson;
use crate::operations::request::{OperationRequest, parse_choice};

/// One of CRMI's knowledge capabilities.
#[derive(Clone, Copy, PartialEq)]
enum KnowledgeCapability {
    Shareable,
    Computable,
    Executable,
    Publishable,
}

const CAPABILITIES: [(&str, KnowledgeCapability); 4] = [
    ("shareable", KnowledgeCapability::Shareable),
    ("computable", KnowledgeCapability::Computable),
    ("executable", KnowledgeCapability::Executable),
    ("publishable", KnowledgeCapability::Publishable),
];

/// The parameters `capability` and `terminologyCapabilities`. By default nothing is reshaped.
#[derive(Clone, Default)]
pub struct TargetCapabilities {
    /// The target wants source forms: CQL, and the definitions of value sets.
    pub computable: bool,
    /// The target wants compiled forms: ELM, and the expansions of value sets.
    pub executable: bool,
    /// The target wants narratives.
    pub publishable: bool,
    /// The target's TerminologyCapabilities resource.
    pub terminology: Option<SharedJson>,
}

impl TargetCapabilities {
    pub fn read(request: &OperationRequest) -> Result<Self> {
        let mut capabilities = Self::default();
        for code in request.codes("capability") {
            match parse_choice("capability", code, &CAPABILITIES)? {
                KnowledgeCapability::Shareable => {}
                KnowledgeCapability::Computable => capabilities.computable = true,
                KnowledgeCapability::Executable => capabilities.executable = true,
                KnowledgeCapability::Publishable => capabilities.publishable = true,
            }
        }
        capabilities.terminology = request.parameters.json("terminologyCapabilities")?.cloned();
        Ok(capabilities)
    }

    pub fn is_only_computable(&self) -> bool {
        self.computable && !self.executable
    }

    pub fn is_only_executable(&self) -> bool {
        self.executable && !self.computable
    }

    pub fn drops_narrative(&self) -> bool {
        (self.computable || self.executable) && !self.publishable
    }
}
