// A world plugin that advances Gazebo one simulator step for each request from engine.py.
// Both ends trade arrays of doubles over an inherited socket. When it closes, gzserver ends.

#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <vector>

#include <gazebo/common/Events.hh>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/physics.hh>

namespace
{
using ignition::math::Pose3d;
using ignition::math::Vector3d;
namespace physics = gazebo::physics;

// Where each field of a request begins. A pose is x, y, z, then a quaternion x, y, z, w.
enum Request { RESTART, SEALED, PLACE_PLATE, PUSH, OBSTACLE = 6, PLATE = 13, SETPOINTS = 20 };

Pose3d PoseAt(const double * p) { return {p[0], p[1], p[2], p[6], p[3], p[4], p[5]}; }

class Lockstep : public gazebo::WorldPlugin
{
public:
  void Load(physics::WorldPtr world, sdf::ElementPtr settings) override
  {
    engine_ = world->Physics();
    engine_->GetContactManager()->SetNeverDropContacts(true);
    socket_ = settings->Get<int>("socket");
    substeps_ = settings->Get<int>("substeps");
    arm_ = world->ModelByName("arm");
    plate_ = world->ModelByName("plate");
    obstacle_ = world->ModelByName("obstacle");
    pushed_ = arm_->GetLink(settings->Get<std::string>("pushed"));
    for (auto spring = settings->GetElement("spring"); spring;
         spring = spring->GetNextElement("spring")) {
      joints_.push_back(arm_->GetJoint(spring->Get<std::string>("joint")));
      stiffness_.push_back(spring->Get<double>("stiffness"));
    }
    request_.resize(SETPOINTS + joints_.size());
    connection_ = gazebo::event::Events::ConnectWorldUpdateBegin(
      [this](const gazebo::common::UpdateInfo &) { BeforeSubstep(); });
  }

private:
  void BeforeSubstep()
  {
    touched_ = touched_ || ObstacleIsTouched();
    if (count_ % substeps_ == 0) {
      if (count_ > 0) Reply();
      Receive();
      Arrange();
      touched_ = false;
    }
    ++count_;
    for (size_t i = 0; i < joints_.size(); ++i) {
      joints_[i]->SetForce(0, stiffness_[i] * (request_[SETPOINTS + i] - joints_[i]->Position(0)));
    }
    const Vector3d push(request_[PUSH], request_[PUSH + 1], request_[PUSH + 2]);
    pushed_->AddForceAtWorldPosition(push, pushed_->WorldPose().Pos());
  }

  bool ObstacleIsTouched() const
  {
    const auto * contacts = engine_->GetContactManager();
    for (unsigned i = 0; i < contacts->GetContactCount(); ++i) {
      const auto * contact = contacts->GetContact(i);
      const auto first = contact->collision1->GetModel(), second = contact->collision2->GetModel();
      if ((first == obstacle_ || second == obstacle_) && first->IsStatic() != second->IsStatic()) {
        return true;
      }
    }
    return false;
  }

  void Reply()
  {
    const Vector3d force = seal_ ? seal_->LinkForce(0) : Vector3d::Zero;
    const Pose3d plate = plate_->WorldPose();
    std::vector<double> reply{
      static_cast<double>(touched_), force.X(), force.Y(), force.Z(),
      plate.Pos().X(), plate.Pos().Y(), plate.Pos().Z(),
      plate.Rot().X(), plate.Rot().Y(), plate.Rot().Z(), plate.Rot().W()};
    for (const auto & joint : joints_) reply.push_back(joint->Position(0));
    send(socket_, reply.data(), reply.size() * sizeof(double), MSG_NOSIGNAL);
  }

  void Receive()
  {
    const ssize_t expected = request_.size() * sizeof(double);
    ssize_t received;
    do {
      received = recv(socket_, request_.data(), expected, 0);
    } while (received < 0 && errno == EINTR);
    // Gazebo's own shutdown waits for this thread, so it cannot be used from here.
    if (received != expected) _exit(received == 0 ? 0 : 1);
  }

  void Arrange()
  {
    if (seal_ && !request_[SEALED]) {
      seal_->Detach();
      seal_->Fini();
      seal_.reset();
    }
    if (request_[RESTART]) {
      for (size_t i = 0; i < joints_.size(); ++i) {
        joints_[i]->SetPosition(0, request_[SETPOINTS + i]);
      }
      for (const auto & link : arm_->GetLinks()) link->ResetPhysicsStates();
    }
    if (request_[PLACE_PLATE]) {
      plate_->SetWorldPose(PoseAt(&request_[PLATE]));
      plate_->ResetPhysicsStates();
    }
    const Pose3d obstacle = PoseAt(&request_[OBSTACLE]);
    if (obstacle != obstacle_->WorldPose()) obstacle_->SetWorldPose(obstacle);
    if (!seal_ && request_[SEALED]) {
      seal_ = engine_->CreateJoint("fixed", arm_);
      seal_->SetName("seal");
      seal_->Load(joints_.back()->GetChild(), plate_->GetLink(), Pose3d::Zero);
      seal_->Init();
      seal_->SetProvideFeedback(true);
    }
  }

  physics::PhysicsEnginePtr engine_;
  physics::ModelPtr arm_, plate_, obstacle_;
  physics::LinkPtr pushed_;
  physics::JointPtr seal_;
  std::vector<physics::JointPtr> joints_;
  std::vector<double> stiffness_, request_;
  gazebo::event::ConnectionPtr connection_;
  int socket_ = -1;
  int substeps_ = 1;
  long count_ = 0;
  bool touched_ = false;
};
}  // namespace

GZ_REGISTER_WORLD_PLUGIN(Lockstep)
