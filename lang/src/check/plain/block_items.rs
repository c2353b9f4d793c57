//! Checks the types, `impl`s and `use`s that are declared inside a block.
//!
//! As in Rust, they are visible in the whole block and cannot see its variables. So they are
//! checked as items of the module, and their names are removed from the module's scope when the
//! block ends.

use super::Checker;
use super::load::{import_bytes, imports_of};
use super::scope::Home;
use crate::hir::ModuleId;
use crate::syntax::ast;

/// What a name takes in the copy of its module's scope that a block with items makes.
const BYTES_PER_NAME: usize = 128;

fn is_item(statement: &&ast::Stmt) -> bool {
    use ast::StmtKind::{Alias, Enum, Impl, Struct, Use};
    matches!(statement.kind, Struct(_) | Enum(_) | Alias(_) | Impl(_) | Use(_))
}

impl<'a> Checker<'a> {
    /// Runs `check` with the block's items in scope.
    pub(super) fn with_block_items<R>(
        &mut self,
        block: &'a ast::Block,
        check: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let items: Vec<&ast::Stmt> = block.statements.iter().filter(is_item).collect();
        let Some(module) = self.context.module().filter(|_| !items.is_empty()) else {
            return check(self);
        };
        let scope = &self.scopes[module];
        let names = scope.values.len() + scope.types.len() + scope.globs.len();
        let imports = items.iter().map(|item| import_bytes(item)).fold(0, usize::saturating_add);
        let bytes = imports.saturating_add(names * BYTES_PER_NAME);
        if !self.work(names / 8) || !self.hold(bytes) {
            return check(self);
        }
        let scope = &self.scopes[module];
        let outer = (scope.values.clone(), scope.types.clone(), scope.globs.clone());
        self.declare_block_items(module, block, &items);
        let result = check(self);
        let scope = &mut self.scopes[module];
        (scope.values, scope.types, scope.globs) = outer;
        self.release(bytes);
        result
    }

    fn declare_block_items(
        &mut self,
        module: ModuleId,
        block: &'a ast::Block,
        items: &[&'a ast::Stmt],
    ) {
        let types = self.declare_types(module, items.iter().copied());
        let methods: Vec<_> =
            items.iter().flat_map(|item| self.declare_functions(module, item)).collect();
        for import in imports_of(&block.statements) {
            self.import_in_block(module, &import);
        }
        self.complete_types(&types, Home::Module(module));
        methods.iter().for_each(|&method| self.resolve_item_signature(method));
        methods.iter().for_each(|&method| self.check_item_body(method));
        self.program[module].functions.extend(methods);
    }
}
